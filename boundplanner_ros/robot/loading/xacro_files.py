"""Expands xacro files. This is the one module that reaches into xacro.

xacro looks `$(find name)` up in a sourced workspace only, and has no public way to look elsewhere. A pip install has no
workspace, so its private look-up is replaced while a user's file is expanded.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from boundplanner_ros.errors import BoundPlannerError, InputError


def expand(path: Path, arguments: dict[str, str]) -> str:
    """The URDF text, by xacro's public interface alone."""
    import xacro

    try:
        return str(xacro.process_file(str(path), mappings=arguments).toxml())
    except Exception as error:  # xacro evaluates the file's expressions, which can raise anything.
        cause = getattr(error, "exc", None)
        remedy = "mend it, set robot.xacro_arguments, or give an expanded URDF as robot.model"
        problem = cause if isinstance(cause, InputError) else f"{' '.join(str(error).split())}; {remedy}"
        raise InputError(f"xacro cannot expand it: {problem}") from None


def expand_with_packages(path: Path, arguments: dict[str, str], find: Callable[[str], Path]) -> str:
    """As `expand`, with `$(find name)` giving the folder that `find` does."""
    from xacro import substitution_args

    if not hasattr(substitution_args, "_eval_find"):
        raise BoundPlannerError(
            f"this version of xacro cannot be told where packages are; install xacro 2.2, or expand {path.name} "
            "with the xacro command and give the URDF"
        )
    original = substitution_args._eval_find
    substitution_args._eval_find = lambda name: str(find(name))
    try:
        return expand(path, arguments)
    finally:
        substitution_args._eval_find = original
