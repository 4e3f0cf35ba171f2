"""Describes the public surface of the package that Python finds, by the names of release 0.1.0.

Run as a script with that release on PYTHONPATH, it prints test/released/surface.json.
"""

import argparse
import ast
import dataclasses
import enum
import importlib
import inspect
import json
import re
from pathlib import Path

import boundplanner_ros

PACKAGE = Path(boundplanner_ros.__file__).parent
GENERATED = ("_acados", "_compiled", "msg", "srv", "action")
NAMES = {
    "nodes.client": "Client Motion Outcome GraphError",
    "geometry.pose": "Pose",
    "geometry.shapes": "Box Cylinder Sphere Hull Convex",
    "goal": "PoseGoal JointGoal Freedom",
    "scene.scene": "Obstacle Scene",
    "scene.files": "load_scene load_problems Problem Waypoint",
    "scene.meshes": "convex_parts",
    "settings": "Settings",
    "settings.files": "load_settings",
    "robot.model": "load_robot Robot",
    "planning.planner": "Planner",
    "bounded_path": "BoundedPath Horizon",
    "simulation.closed_loop": "ClosedLoop Run",
    "errors": "BoundPlannerError InputError PlanningError BuildError",
}
"""Those of that release's docs/interfaces.md, and the records that `load_scene` returns."""


def module(name):
    return importlib.import_module(f"boundplanner_ros.{name}")


def modules():
    files = (file.relative_to(PACKAGE).with_suffix("") for file in PACKAGE.rglob("*.py"))
    paths = (file.parts for file in files if file.parts[0] not in (*GENERATED, "__main__", "__init__"))
    return sorted(".".join(parts).removesuffix(".__init__") for parts in paths)


def parameters(function):
    """Each as `name kind`, with `=default` if it has one. Of a record as a default, only the class is given."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        default = parameter.default
        text = type(default).__name__ if dataclasses.is_dataclass(default) else repr(default)
        described.append(f"{parameter.name} {parameter.kind.name}" + ("" if default is parameter.empty else f"={text}"))
    return described


def members(kind):
    """Methods, properties, fields, and the attributes that methods assign."""
    found = {name for name in dir(kind) if not name.startswith("_")} - set(dir(Exception))
    if dataclasses.is_dataclass(kind):
        found |= {field.name for field in dataclasses.fields(kind)}
    for base in kind.__mro__:
        if base.__module__.startswith("boundplanner_ros"):
            found |= {name for name in ("__enter__", "__exit__", "__bool__", "__matmul__") if name in vars(base)}
            for node in ast.walk(ast.parse(inspect.getsource(base))):
                stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
                if stored and ast.unparse(node.value) == "self" and not node.attr.startswith("_"):
                    found.add(node.attr)
    return sorted(found)


def python_names():
    signatures = {}
    classes = {}
    for path, names in NAMES.items():
        for name in names.split():
            value = getattr(module(path), name)
            if not (inspect.isclass(value) and issubclass(value, Exception | enum.Enum)):
                signatures[f"{path}.{name}"] = parameters(value)
            if inspect.isclass(value):
                bases = [f"is a {base.__name__}" for base in value.__mro__[1:-1] if issubclass(base, Exception)]
                classes[f"{path}.{name}"] = members(value) + bases
                for member in members(value):
                    method = getattr(value, member, None)
                    if inspect.isfunction(method) or inspect.ismethod(method):
                        signatures[f"{path}.{name}.{member}"] = parameters(method)
    return {"signatures": signatures, "members": classes}


def settings():
    return {name: str(kind) for name, (_, kind) in module("settings.files").declarations().items()}


def messages():
    """The lines of each definition, without comments."""
    files = sorted(file for kind in GENERATED[2:] for file in (PACKAGE.parent / kind).glob(f"*.{kind}"))
    return {
        file.name: [" ".join(line.split()) for line in re.sub("#.*", "", file.read_text()).splitlines() if line.strip()]
        for file in files
    }


def topics():
    """Each name, with the type of a topic."""
    source = module("nodes.topics")
    typed = source.all_topics(module("settings").Settings().driver)
    names = [value for name, value in vars(module(source.Topic.__module__.partition(".")[2])).items() if name.isupper()]
    return sorted([f"{it.name} {it.type.__name__}" for it in typed] + [it for it in names if isinstance(it, str)])


def commands():
    """Each command's flags and positional arguments, with how many values they take."""
    described = {}
    for name in module("cli.main").COMMANDS:
        parser = argparse.ArgumentParser()
        module(f"cli.{name}").add_arguments(parser)
        actions = parser._actions
        described[name] = [f"{flag} {it.nargs}" for it in actions for flag in it.option_strings or [it.dest]]
    return described


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (modules, settings, messages, topics, commands)}
    print(json.dumps(parts | python_names(), indent=1))
