"""Writes docs/parameters.md from the settings: `make docs`."""

from __future__ import annotations

import json
import math
from dataclasses import Field, fields
from typing import Any

from boundplanner_ros.settings import Settings

_INTRODUCTION = """\
# Parameters

<!-- Generated from boundplanner_ros/settings by `make docs`. -->

A setting has the same name in each place where it can be given. A later place in this table wins.

| Place | Example |
|---|---|
| A settings file, YAML or JSON | `--settings lab.yaml`, or a node's `settings_files` parameter |
| The command line | `--set limits.margin=0.01` |
| A node's ROS parameter | `--ros-args -p limits.margin:=0.01` |

```yaml
limits:
  margin: 0.01
robot.tcp_position: [0, 0, 0.2]
```

In Python, `load_settings(paths, overrides)` of `boundplanner_ros.settings.files` takes files and a mapping of names.
A settings file may wrap its content in `/**:` and `ros__parameters:`, and names a URDF or xacro relative to itself.
It is read as leniently, and checked as strictly, as a [scene file](scenes.md#what-the-reader-accepts).
"""


def parameters_page() -> str:
    """The whole page, in Markdown."""
    lines = [_INTRODUCTION]
    for part in fields(settings := Settings()):
        section = getattr(settings, part.name)
        lines += [f"## {part.name}\n", " ".join(section.__doc__.split()), ""]
        lines += ["| Name | Default | Unit | Range | Meaning |", "|---|---|---|---|---|"]
        lines += [*(_row(part.name, declared) for declared in fields(section)), ""]
    return "\n".join(lines)


def _row(section: str, declared: Field[Any]) -> str:
    rules = declared.metadata
    allowed = ", ".join(f"`{choice}`" for choice in rules["choices"])
    if math.isfinite(rules["minimum"]) or math.isfinite(rules["maximum"]):
        allowed = f"{rules['minimum']:.10g} to {rules['maximum']:.10g}".replace("inf", "∞")
    cells = (
        f"`{section}.{declared.name}`",
        f"`{json.dumps(declared.default)}`",
        rules["unit"],
        allowed,
        rules["meaning"],
    )
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


if __name__ == "__main__":
    print(parameters_page(), end="")
