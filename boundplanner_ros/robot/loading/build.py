"""Puts a robot's record together from its description and the settings."""

from __future__ import annotations

import copy
import itertools
import math
from dataclasses import replace
from xml.etree.ElementTree import Element, tostring

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Convex, Hull
from boundplanner_ros.robot.fitting.body_model import body_model
from boundplanner_ros.robot.fitting.ranges import narrowed
from boundplanner_ros.robot.fitting.surfaces import hull_surface
from boundplanner_ros.robot.limits import HOME_CLEARANCE, moved_inside, with_cabinet_limits
from boundplanner_ros.robot.loading.description import Description, named_values
from boundplanner_ros.robot.loading.flange import find_flange
from boundplanner_ros.robot.loading.home import WristContactError, home_posture
from boundplanner_ros.robot.loading.joint_limits import with_joint_limits
from boundplanner_ros.robot.loading.links import LARGEST_LINK, add_link, collision_shapes
from boundplanner_ros.robot.loading.srdf import Srdf
from boundplanner_ros.robot.loading.tool import tcp_on_flange
from boundplanner_ros.robot.loading.urdf import Tree, read_chain
from boundplanner_ros.robot.records import Chain, Robot
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

TCP_FRAME = "boundplanner_tcp"
ASSUMED_SPEED = 1.0
"""Rad/s at most, for a continuous joint that has no <limit>."""
FAST = 4.0
"""Rad/s: about what the default acceleration can brake from within the MPC's horizon."""


def build_robot(
    description: Description, added_tool: tuple[Convex, ...], settings: Settings
) -> tuple[Robot, list[str]]:
    """The robot, and what its user should be warned of. `added_tool` is in the flange frame."""
    try:
        return _build(description, added_tool, settings, hung_tool=True)
    except WristContactError:
        robot, notes = _build(description, added_tool, settings, hung_tool=False)
    why = f"the links beyond {robot.flange_frame} are too close to the wrist to be checked as a tool"
    return robot, [*notes, f"{why}; they count as part of {robot.link_names[-1]}, and may touch nothing"]


def _build(
    description: Description, added_tool: tuple[Convex, ...], settings: Settings, hung_tool: bool
) -> tuple[Robot, list[str]]:
    """With `hung_tool`, the links beyond the flange are parts of the tool, and without it of the last link."""
    urdf = copy.deepcopy(description.urdf)
    srdf = Srdf(description.srdf)
    tree = Tree(urdf)
    base, flange = _base_and_flange(tree, srdf, settings)
    aliases = _adopt_driver_names(tree, base, flange, settings)
    base, flange = ({own: name for name, own in aliases["link"].items()}[link] for link in (base, flange))
    on_flange = tcp_on_flange(settings.robot)
    added_tool = _moved(added_tool, on_flange.inverse())
    if TCP_FRAME in tree.links:
        raise InputError(f"it has a link {TCP_FRAME!r}, a name that is kept for the TCP; rename or remove that link")
    add_link(urdf, TCP_FRAME, flange, on_flange, added_tool)
    tree = Tree(urdf)
    chain, locked = read_chain(tree, base, flange, _locked_joints(settings.robot))
    chain, notes = _limited(chain, description, settings.robot, aliases["joint"], tree)
    tcp = chain.link_frames[TCP_FRAME][1]
    tool_links = tree.below(flange) if hung_tool else []
    hung = {name: _moved(_hulls(tree.links[name]), tcp.inverse() @ chain.link_frames[name][1]) for name in tool_links}
    largest = LARGEST_LINK + float(
        (chain.upper - chain.lower)[chain.prismatic].sum()
    )  # A rail is as long as its travel.
    shapes = {name: collision_shapes(link, largest) for name, link in tree.links.items() if name not in tool_links}
    on_frames = [
        [name for name in shapes if shapes[name] and chain.link_frames[name][0] == frame]
        for frame in range(chain.joint_count + 1)
    ]

    def are_disabled(first: list[str], second: list[str]) -> bool:
        """A frame's links share their spheres, so all of them must be. The SRDF may use either name of a link."""
        pairs = list(itertools.product(first, second))
        own = [[aliases["link"].get(link, link) for link in pair] for pair in pairs]
        return bool(pairs) and all(
            srdf.is_disabled(*a) or srdf.is_disabled(*b) for a, b in zip(pairs, own, strict=True)
        )

    frames = list(enumerate(on_frames))
    disabled = [(near, far) for (near, a), (far, b) in itertools.combinations(frames, 2) if are_disabled(a, b)]
    owners = enumerate((name for name, parts in hung.items() for _ in parts), len(added_tool))
    exempt = {(part, frame) for part, name in owners for frame, links in frames if are_disabled([name], links)}
    tool = sum(hung.values(), added_tool)
    body = body_model(chain, shapes, _moved(tool, tcp), disabled, settings.robot)
    exempt |= {(part, chain.joint_count - 1) for part in body.clear_parts}
    virtual = {name: chain.link_frames[link] for name, link in srdf.fixed_frames.items() if name and link in tree.links}
    robot = Robot(
        **vars(replace(chain, link_frames={**virtual, **chain.link_frames})),
        name=urdf.get("name", "robot"),
        urdf=tostring(urdf, encoding="unicode"),
        tcp_frame=TCP_FRAME,
        tcp=tcp,
        sphere_frames=np.repeat(np.arange(len(body.spheres)), [len(each) for each in body.spheres]),
        sphere_centres=np.vstack(body.spheres)[:, :3].copy(),
        sphere_radii=np.vstack(body.spheres)[:, 3].copy(),
        self_pairs=np.array(body.pairs, dtype=np.int64).reshape(-1, 2),
        partial_pairs=body.partial_pairs,
        tool=tool,
        tool_exemptions=tuple(sorted(exempt)),
        home=(chain.lower + chain.upper) / 2,
        postures=_named_postures(chain, srdf, settings.robot.group, aliases["joint"]),
    )
    robot = replace(robot, home=home_posture(robot, body.spheres, settings.robot))
    robot, narrowings = narrowed(robot, body.close_pairs)
    if locked:
        places = ", ".join(f"{name}={position:.4g}" for name, position in locked.items())
        notes.append(f"joints off the chain are not read, and count as standing at {places}; see robot.locked_joints")
    return robot, [*description.notes, *notes, *body.notes, *narrowings]


def _base_and_flange(tree: Tree, srdf: Srdf, settings: Settings) -> tuple[str, str]:
    """What the settings name comes first, then the SRDF's group, and last what the tree of links shows."""
    robot = settings.robot
    driver = settings.driver
    if robot.group and not robot.srdf:
        raise InputError("robot.group names a group of an SRDF; give that file in robot.srdf")
    flange = robot.flange_link and tree.require(robot.flange_link, "robot.flange_link")
    base = driver.base_frame if driver.base_frame in tree.links else tree.root
    needs_group = robot.model not in SHIPPED_MODELS and (robot.group or not flange)
    if needs_group and (group := srdf.chain(tree, robot.group)):
        base = group[0] if tree.moving_joints(group[0], base) else base
        flange = flange or group[1]
    return base, flange or (driver.flange_frame if driver.flange_frame in tree.links else find_flange(tree, base))


def _adopt_driver_names(tree: Tree, base: str, flange: str, settings: Settings) -> dict[str, dict[str, str]]:
    """Renames the chain's joints, the base and the flange as the driver calls them.

    Returns, for `joint` and for `link`, the description's own name by each new one. A frame of the driver that the
    description already has is taken as it is.
    """
    driver = settings.driver
    ours = [joint.attrib["name"] for joint in tree.moving_joints(flange, base)]
    theirs = list(driver.joint_names) or ours
    if not len(set(theirs)) == len(theirs) == len(ours) or (theirs != ours and set(theirs) == set(ours)):
        raise InputError(f"driver.joint_names must name the joints {', '.join(ours)} one for one, in that order")
    wanted = {base: driver.base_frame, flange: driver.flange_frame}
    links = {own: name if name and name not in tree.links else own for own, name in wanted.items()}
    for path, key, names in (
        ("link", "name", links),
        ("joint/parent", "link", links),
        ("joint/child", "link", links),
        ("joint", "name", dict(zip(ours, theirs, strict=True))),
    ):
        for element in tree.robot.iterfind(path):
            element.set(key, names.get(element.attrib[key], element.attrib[key]))
    return {"joint": dict(zip(theirs, ours, strict=True)), "link": {name: own for own, name in links.items()}}


def _limited(
    chain: Chain, description: Description, settings: RobotSettings, aliases: dict[str, str], tree: Tree
) -> tuple[Chain, list[str]]:
    """The chain within MoveIt's and the cabinet's limits, which may give those that the URDF lacks."""
    notes: list[str] = []
    if description.joint_limits is not None:
        chain, notes = with_joint_limits(chain, description.joint_limits, settings.joint_limits, aliases, tree.joints)
    chain = with_cabinet_limits(chain, settings)
    for joint in np.flatnonzero(np.isinf(chain.upper - chain.lower)):
        raise InputError(
            f"joint {chain.joint_names[joint]!r} needs a <limit> with lower below upper, the type continuous or fixed, "
            "or a range in robot.joint_min_deg and robot.joint_max_deg"
        )
    assumed = float(chain.speed[~chain.prismatic].min(initial=ASSUMED_SPEED))
    remedy = "robot.joint_speed_deg or robot.joint_limits"
    for name in (name for name, speed in zip(chain.joint_names, chain.speed, strict=True) if math.isinf(speed)):
        if tree.joints[name].get("type") != "continuous":
            raise InputError(f"joint {name!r} needs a <limit> with a positive velocity, or a speed in {remedy}")
        notes.append(f"{name} has no speed limit, and keeps to {assumed:g} rad/s; give its own in {remedy}")
    speed = np.where(np.isinf(chain.speed), assumed, chain.speed)
    # Paths are measured in seconds at the speed limits. If all of those are far out of reach, the MPC overlooks bends.
    if not settings.joint_speed_deg and FAST < speed[~chain.prismatic].min(initial=math.inf) < math.inf:
        speed = np.where(chain.prismatic, speed, FAST)
        notes.append(f"its joints keep to {FAST:g} rad/s, below their speed limits; robot.joint_speed_deg lifts that")
    return replace(chain, speed=speed), notes


def _named_postures(chain: Chain, srdf: Srdf, group: str, aliases: dict[str, str]) -> dict[str, Floats]:
    """One that is right at a position limit, as a folded arm's often is, is moved to where a goal may be."""
    postures = srdf.postures(list(aliases.values()), group) | srdf.postures(list(aliases), group)
    inside = {name: moved_inside(chain, posture) for name, posture in postures.items()}
    return {
        name: inside[name] if np.abs(inside[name] - posture).max() < 2 * HOME_CLEARANCE else posture
        for name, posture in postures.items()
    }


def _locked_joints(settings: RobotSettings) -> dict[str, float]:
    texts = named_values(settings.locked_joints, "=")
    return {name: float(finite_array(text, (), f"the position of locked joint {name}")) for name, text in texts.items()}


def _moved(parts: tuple[Convex, ...], pose: Pose) -> tuple[Convex, ...]:
    return tuple(Convex(part.shape, pose @ part.pose) for part in parts)


def _hulls(link: Element) -> tuple[Convex, ...]:
    """A link's collision geometry, with each mesh as its convex hull."""
    return tuple(
        shape if isinstance(shape, Convex) else Convex(Hull(np.unique(hull_surface(shape).reshape(-1, 3), axis=0)))
        for shape in collision_shapes(link)
    )
