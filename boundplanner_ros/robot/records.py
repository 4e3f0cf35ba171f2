"""The robot as plain arrays. Metres, radians and seconds; n joints and s body spheres.

Frame 0 is the base, and frame i + 1 is the one that joint i moves.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from boundplanner_ros._support.arrays import Flags, Floats, Ints
from boundplanner_ros._support.postures import StatedPosture
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Convex


@dataclass(frozen=True, eq=False)
class Chain:
    """The kinematics of a fixed-base serial arm."""

    joint_names: tuple[str, ...]
    placements: Floats
    """(n, 4, 4): joint i, at position zero, in frame i."""
    axes: Floats
    """(n, 3): each joint's unit axis in the frame that it moves."""
    sliding: Flags
    """(n,): true for a prismatic joint."""
    lower: Floats
    """(n,): position limits. A continuous joint has none; here it has the range to search, a turn each way."""
    upper: Floats
    speed: Floats
    """(n,): speed limits, in rad/s or, for a prismatic joint, m/s."""
    base_frame: str
    flange_frame: str
    link_names: tuple[str, ...]
    """(n + 1,): the link that each frame is named after."""
    link_frames: Mapping[str, tuple[int, Pose]]
    """For every link of the URDF, the frame that carries it and its pose in that frame."""
    continuous_joints: tuple[str, ...] = field(default=(), kw_only=True)
    """Those that turn without limit."""
    acceleration: tuple[float, ...] = field(default=(), kw_only=True)
    """Each joint's own limit, in rad/s² or m/s², or infinity. Empty if no joint has one. `limits` hold too."""
    jerk: tuple[float, ...] = field(default=(), kw_only=True)
    """Likewise, in rad/s³ or m/s³."""

    @property
    def joint_count(self) -> int:
        """The number n of moving joints."""
        return len(self.joint_names)

    @property
    def prismatic(self) -> Flags:
        """(n,): true for a prismatic joint. The field `sliding` is its earlier name, which bags hold too."""
        return self.sliding

    @property
    def continuous(self) -> Flags:
        """(n,): true for a joint that turns without limit."""
        return np.array([name in self.continuous_joints for name in self.joint_names])

    @property
    def position_limits(self) -> tuple[Floats, Floats]:
        """`lower` and `upper` (n,), but infinite for a continuous joint."""
        continuous = self.continuous
        return np.where(continuous, -np.inf, self.lower), np.where(continuous, np.inf, self.upper)

    def unit(self, joint: int) -> str:
        """That of the joint's position: `rad` or `m`."""
        return "m" if self.prismatic[joint] else "rad"

    def unwrapped(self, posture: Floats, reference: Floats) -> Floats:
        """`posture` (..., n), with each joint that can pass ±π moved by whole turns to be nearest to `reference`."""
        winding = ~self.prismatic & (np.maximum(-self.lower, self.upper) > math.pi)
        return np.asarray(posture + math.tau * winding * np.rint((reference - posture) / math.tau))

    def frames(self, posture: Floats) -> Floats:
        """The poses (..., n + 1, 4, 4) of all frames in the base frame, for joint positions (..., n)."""
        posture = np.asarray(posture, dtype=float)
        frames = np.empty((*posture.shape[:-1], self.joint_count + 1, 4, 4))
        frames[..., 0, :, :] = np.eye(4)
        for joint, placement in enumerate(self.placements):
            frames[..., joint + 1, :, :] = (
                frames[..., joint, :, :] @ placement @ self.motion(joint, posture[..., joint])
            )
        return frames

    def frame_in(self, frame: int, parent: int, posture: Floats) -> Floats:
        """The poses (..., 4, 4) of one frame in another, for joint positions (..., n)."""
        frames = self.frames(posture)
        return np.asarray(np.linalg.solve(frames[..., parent, :, :], frames[..., frame, :, :]), dtype=float)

    def motion(self, joint: int, positions: Floats) -> Floats:
        """The transforms (..., 4, 4) that one joint makes at `positions` (...)."""
        amount = np.asarray(positions)[..., None, None]
        twist = np.zeros((4, 4))
        if self.prismatic[joint]:
            twist[:3, 3] = self.axes[joint]
            return np.asarray(np.eye(4) + amount * twist)
        x, y, z = self.axes[joint]
        twist[:3, :3] = (0, -z, y), (z, 0, -x), (-y, x, 0)
        return np.asarray(np.eye(4) + np.sin(amount) * twist + (1 - np.cos(amount)) * (twist @ twist))


@dataclass(frozen=True, eq=False)
class Robot(Chain):
    """An arm with its body model and its tool. `load_robot` makes one."""

    name: str
    urdf: str
    """The expanded description, with the tool and the TCP added."""
    tcp_frame: str
    tcp: Pose
    """The TCP in frame n."""
    sphere_frames: Ints
    """(s,), never falling. The spheres of a frame enclose its links; those of frame 0 are exempt from obstacles."""
    sphere_centres: Floats
    """(s, 3), each in its own frame."""
    sphere_radii: Floats
    """(s,)."""
    self_pairs: Ints
    """(p, 2): the frames, nearer to the base first, whose spheres are checked against each other."""
    tool: tuple[Convex, ...]
    """In the TCP frame, and checked exactly. Empty for a bare flange."""
    home: Floats
    """(n,)."""
    postures: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)
    """The SRDF's named postures, each (n,)."""
    partial_pairs: tuple[tuple[Ints, Ints], ...] = field(default=(), kw_only=True)
    """For frames so close that only some of their spheres are checked: those of the nearer, and of the farther."""
    tool_exemptions: tuple[tuple[int, int], ...] = field(default=(), kw_only=True)
    """The parts of the tool and the frames that need no check against each other, by the SRDF or by proof."""

    def resolved(self, posture: ArrayLike) -> ArrayLike:
        """`posture`; but in radians and metres if it is a posture's name, or what a file has given in degrees."""
        posture = StatedPosture.named(posture) if isinstance(posture, str) and self.postures else posture
        return posture.on(self.prismatic, self.postures) if isinstance(posture, StatedPosture) else posture

    def tcp_pose(self, posture: Floats) -> Pose:
        """The TCP in the base frame, for joint positions (n,)."""
        posture = finite_array(self.resolved(posture), (self.joint_count,), "the joint positions")
        return Pose.from_matrix(self.frames(posture)[-1]) @ self.tcp
