"""The serial arms of the `example-robot-data` and `rtb-data` packages, and the remedies for those that are refused.

Left out are legged, flying and wheeled robots, with the arms on them; hands; and the pendulums, fingers and turrets of
under four joints.
"""

from __future__ import annotations

import importlib.metadata
from dataclasses import dataclass
from pathlib import Path

import rtbdata

_SHARE = importlib.metadata.distribution("example-robot-data").locate_file("cmeel.prefix/share/example-robot-data")
EXAMPLES = Path(str(_SHARE)) / "robots"
RTB = Path(rtbdata.__file__).parent / "xacro"
KUKA = RTB / "kuka_description"

_FILES = [
    *((EXAMPLES, f"{name}_description/*/*.urdf") for name in ("ur", "panda", "kinova", "xarm", "z1", "so_arm")),
    (EXAMPLES, "talos_data/*/talos_left_arm.urdf"),
    (EXAMPLES, "baxter_description/*/*.urdf"),
    (KUKA, "*/urdf/[kl]*"),
    *((RTB, f"{name}_description/urdf/*") for name in ("abb_irb140", "lynxmotion_al5d", "unimation_puma560")),
    (RTB, "qut_frankie_description/robots/*panda*.urdf.xacro"),
    (RTB, "trossen_descriptions/urdf/?x[0-9]*"),
    (RTB.parent, "armer_xarm/data/xacro/robots/xarm6/*.xacro"),
]
# rtb-data has renamed these packages' folders, and left out their manifests.
_PACKAGES = [f"{folder.name}_support={folder}" for folder in sorted(KUKA.iterdir())]
_PACKAGES += [f"{name}={RTB / 'abb_irb140_description'}" for name in ("abb_irb140", "abb_irb140_support")]
_REMEDIES: dict[str, dict[str, object]] = {
    "ur3.urdf": {"robot.model": str(EXAMPLES / "ur_description/urdf/ur3_robot.urdf")},  # It is empty.
    "kr210l150.xacro": {"robot.model": str(KUKA / "kuka_kr210/urdf/kr210l150.urdf")},  # It is for ROS Indigo's xacro.
    "kinova.urdf": {"robot.flange_link": "j2s6s200_link_6"},
    "z1.urdf": {"robot.flange_link": "link06"},
    "so100.urdf": {"robot.flange_link": "gripper"},
    "so101.urdf": {"robot.flange_link": "gripper_link"},
    "talos_left_arm.urdf": {"robot.flange_link": "arm_left_7_link"},
    "baxter.urdf": {"robot.flange_link": "left_wrist"},
    "dual_panda_example.urdf.xacro": {"robot.flange_link": "panda_1_link8"},
    "al5d_robot.urdf": {"robot.joint_speed_deg": [90] * 4},
    "puma560_robot.urdf": {"robot.joint_speed_deg": [90] * 6},
    "puma560_robot.urdf.xacro": {"robot.joint_speed_deg": [90] * 6},
}


@dataclass(frozen=True)
class Arm:
    """A description as it is published."""

    path: Path

    @property
    def name(self) -> str:
        """The file's, which is unique."""
        return self.path.name

    @property
    def remedies(self) -> dict[str, object]:
        """Settings. One is used only once a refusal has named it."""
        return {"robot.packages": _PACKAGES, **_REMEDIES.get(self.name, {})}


def arms() -> list[Arm]:
    """Every description that is more than a macro."""
    paths = [path for folder, pattern in _FILES for path in sorted(folder.glob(pattern))]
    return [Arm(path) for path in paths if not path.stem.endswith("_macro")]
