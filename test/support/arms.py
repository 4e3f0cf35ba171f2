"""Robots for tests: the Panda, the UR5, and a small arm whose description a test can change."""

import functools

from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.robot import RobotSettings
from support.meshes import example_urdf

EXAMPLES = {
    "panda": {"tcp_position": (0.0, 0.0, 0.1034), "home": (0.0, -0.5, 0.0, -2.2, 0.0, 1.7, 0.8)},
    "ur5": {"home": (0.0, -1.57, 1.57, -1.57, -1.57, 0.0)},
}


def ball(radius, xyz):
    return f'<collision><origin xyz="{xyz}"/><geometry><sphere radius="{radius}"/></geometry></collision>'


def joint(name, kind, parent, child, inner=""):
    return f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>{inner}</joint>'


FINGER = '<collision><geometry><box size="0.01 0.01 0.04"/></geometry></collision>'
STROKE = '<origin xyz="0 0 0.05"/><limit lower="0" upper="0.03" velocity="0.1" effort="1"/>'
SMALL_ARM = f"""<robot name="small">
  <link name="floor"/>
  <link name="foot">{ball(0.05, "0 0 0")}</link>
  <link name="post">{ball(0.04, "0 0 0.1")}</link>
  <link name="boom">{ball(0.03, "0.15 0 0")}</link>
  <link name="ram">{ball(0.02, "0 0 0")}</link>
  <link name="left">{FINGER}</link>
  <link name="right">{FINGER}</link>
  {joint("mount", "fixed", "floor", "foot", '<origin xyz="1 0 0.5" rpy="0 0 0.7"/>')}
  {joint("turn", "continuous", "foot", "post", '<axis xyz="0 0 1"/><limit velocity="2" effort="1"/>')}
  {
    joint(
        "tilt",
        "revolute",
        "post",
        "boom",
        '<origin xyz="0 0 0.3" rpy="0.2 0 0"/><axis xyz="0 3 4"/>'
        '<limit lower="-1" upper="1.5" velocity="1.5" effort="1"/>',
    )
}
  {
    joint(
        "push",
        "prismatic",
        "boom",
        "ram",
        '<origin xyz="0.3 0 0" rpy="0.3 1.5707963267948966 0"/>'
        '<axis xyz="0 0 1"/><limit lower="0" upper="0.2" velocity="0.5" effort="1"/>',
    )
}
  {joint("grip", "prismatic", "ram", "left", STROKE + '<axis xyz="0 1 0"/>')}
  {joint("follow", "prismatic", "ram", "right", STROKE + '<axis xyz="0 1 0"/><mimic joint="grip" multiplier="-1"/>')}
</robot>"""


def arm(**robot_settings):
    return load_robot(Settings(robot=RobotSettings(**robot_settings)))


def example_settings(name):
    """The settings of the `panda` or the `ur5`, with a fit that is coarser and quicker than the default."""
    return Settings(robot=RobotSettings(model=example_urdf(name), overshoot=0.0095, **EXAMPLES[name]))


@functools.cache
def example_arm(name):
    return load_robot(example_settings(name))
