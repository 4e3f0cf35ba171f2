"""The files that ship beside the code: `config`, `launch`, `urdf` and the message definitions."""

from __future__ import annotations

from pathlib import Path

from boundplanner_ros.errors import BoundPlannerError

DRIVERS = ("lbr_fri_ros2_stack", "iiwa_ros2", "kuka_drivers")
"""The profiles in config/drivers. The first is the default."""

# Not resolved: colcon's --symlink-install links each file back to the sources.
_PACKAGE = Path(__file__).absolute().parents[1]


def share_path(*parts: str) -> Path:
    """The path of a shipped file or folder, such as `share_path("config", "scenes")`, in any kind of install."""
    for share in (_PACKAGE.parent, *(prefix / "share" / _PACKAGE.name for prefix in _PACKAGE.parents)):
        if (share / "package.xml").is_file():
            return share.joinpath(*parts)
    raise BoundPlannerError(f"share/{_PACKAGE.name} is in no folder above {_PACKAGE}; install the package again")
