"""Finds the file that a path, a `file://` address or a `package://` address names."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError

_MANIFEST = "package.xml"
_IGNORE_MARKS = {"AMENT_IGNORE", "CATKIN_IGNORE", "COLCON_IGNORE"}
_MAX_FOLDERS = 20_000  # looked at below one folder of sources


class MissingPackageError(InputError):
    """A `package://` address names a package that is nowhere to be found."""


def locate(address: str, folder: Path) -> Path:
    """The file at a `package://` or `file://` address, or at a path that may be relative to `folder`."""
    address = address.replace("\\", "/")
    scheme, _, rest = address.partition("://")
    if scheme.lower() == "package":
        package, _, inner = rest.partition("/")
        missing = None
        for place in filter(os.path.isdir, _package_folders(package, folder.absolute())):
            path = place / inner.lstrip("/")
            if os.path.exists(path):
                return path
            missing = missing or path
        if missing is None:
            remedy = "source its workspace or set ROS_PACKAGE_PATH"
            raise MissingPackageError(f"the package {package!r} was not found; {remedy}")
        return missing
    if rest and scheme.lower() != "file":
        raise InputError(f"{scheme}:// addresses are not read; give a path or a package:// address")
    return folder / os.path.expanduser(rest or address)


def _package_folders(package: str, folder: Path) -> Iterator[Path]:
    """Where the package may be, likeliest first: installed, among the sources named, and round `folder`."""
    for prefix in _listed("AMENT_PREFIX_PATH"):
        yield prefix / "share" / package
    for sources in _listed("ROS_PACKAGE_PATH"):
        yield from (sources / package, sources / "share" / package)
        yield from _packages_below(sources, package)
    around = (folder, *folder.parents)
    for place in around:
        yield from (place / package, place / "share" / package)
        if _declared_name(place) == package:
            yield place
    yield share_path() if package == "boundplanner_ros" else Path(sys.prefix, "share", package)
    for place in around:
        if place.name == "src":  # of a workspace that has not been built
            yield from _packages_below(place, package)


def _listed(variable: str) -> list[Path]:
    return [Path(place).expanduser().absolute() for place in os.environ.get(variable, "").split(os.pathsep) if place]


def _packages_below(sources: Path, package: str) -> Iterator[Path]:
    """As ROS looks: at any depth and by the manifest's name, but not within packages, hidden or ignored folders."""
    seen: set[str] = set()
    for place, folders, files in os.walk(sources, followlinks=True):
        real = os.path.realpath(place)
        passed_over = real in seen or len(seen) >= _MAX_FOLDERS or not _IGNORE_MARKS.isdisjoint(files)
        seen.add(real)
        if not passed_over and _declared_name(Path(place)) == package:
            yield Path(place)
        folders[:] = [] if passed_over or _MANIFEST in files else sorted(n for n in folders if not n.startswith("."))


def _declared_name(place: Path) -> str | None:
    """The name in the folder's manifest, if it has one that can be read."""
    if not os.path.isfile(place / _MANIFEST):
        return None
    try:
        return ElementTree.fromstring((place / _MANIFEST).read_bytes().lstrip()).findtext("name", "").strip()
    except (OSError, ElementTree.ParseError, ValueError, LookupError):
        return None
