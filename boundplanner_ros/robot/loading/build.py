"""Puts a robot's record together from its description and the settings."""

from __future__ import annotations

import sys
from dataclasses import replace
from xml.etree.ElementTree import Element, tostring

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.cache import cache_key
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Convex, Hull, Sphere
from boundplanner_ros.robot.limits import with_cabinet_limits
from boundplanner_ros.robot.loading.description import named_values
from boundplanner_ros.robot.loading.home import home_posture
from boundplanner_ros.robot.loading.links import add_link, collision_shapes
from boundplanner_ros.robot.loading.ranges import narrowed
from boundplanner_ros.robot.loading.self_pairs import self_pairs
from boundplanner_ros.robot.loading.store import remembered
from boundplanner_ros.robot.loading.surfaces import hull_surface
from boundplanner_ros.robot.loading.tool import tcp_on_flange
from boundplanner_ros.robot.loading.urdf import Tree, read_chain
from boundplanner_ros.robot.records import Chain, Robot
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

TCP_FRAME = "boundplanner_tcp"
IIWA_PAIRS = [(near, far) for near in range(8) for far in range(near + 3, 8)]
"""The iiwa's joint limits keep nearer links apart."""


def build_robot(description: Element, added_tool: tuple[Convex, ...], settings: Settings) -> Robot:
    """The robot of a `robot` element, which is changed to match it. `added_tool` is in the flange frame."""
    base, flange = _adopt_driver_names(Tree(description), settings)
    on_flange = tcp_on_flange(settings.robot)
    added_tool = _moved(added_tool, on_flange.inverse())
    if TCP_FRAME in Tree(description).links:
        raise InputError(f"it has a link {TCP_FRAME!r}, a name that is kept for the TCP; rename or remove that link")
    add_link(description, TCP_FRAME, flange, on_flange, added_tool)
    tree = Tree(description)
    chain = read_chain(tree, base, flange, _locked_joints(settings.robot))
    tcp = chain.link_frames[TCP_FRAME][1]
    tool_links = tree.below(flange)
    hung = [_moved(_hulls(tree.links[name]), tcp.inverse() @ chain.link_frames[name][1]) for name in tool_links]
    tool = sum(hung, added_tool)
    spheres, surfaces = _geometry(chain, {name: link for name, link in tree.links.items() if name not in tool_links})
    fitted = [not len(given) for given in spheres]
    if any(map(len, surfaces)):
        spheres = list(map(np.vstack, zip(spheres, _fitted(chain, surfaces, settings.robot.overshoot), strict=True)))
    pairs = IIWA_PAIRS if settings.robot.model in SHIPPED_MODELS else self_pairs(chain, spheres, fitted)
    chain = with_cabinet_limits(chain, settings.robot)
    robot = Robot(
        **vars(chain),
        name=description.get("name", "robot"),
        urdf=tostring(description, encoding="unicode"),
        tcp_frame=TCP_FRAME,
        tcp=tcp,
        sphere_frames=np.repeat(np.arange(len(spheres)), [len(each) for each in spheres]),
        sphere_centres=np.vstack(spheres)[:, :3].copy(),
        sphere_radii=np.vstack(spheres)[:, 3].copy(),
        self_pairs=np.array(pairs, dtype=np.int64).reshape(-1, 2),
        tool=tool,
        home=(chain.lower + chain.upper) / 2,
    )
    home = home_posture(robot, spheres, settings.robot)
    return replace(robot, **vars(narrowed(chain, surfaces, pairs, home)), home=home)


def _adopt_driver_names(tree: Tree, settings: Settings) -> tuple[str, str]:
    """Renames joints and links as the driver calls them, and returns the base and flange links.

    A frame of the driver that the description already has is taken as it is.
    """
    driver = settings.driver
    chosen = settings.robot.flange_link
    base = driver.base_frame if driver.base_frame in tree.links else tree.root
    if chosen:
        flange = tree.require(chosen, "robot.flange_link")
    else:
        flange = driver.flange_frame if driver.flange_frame in tree.links else tree.flange()
    ours = [joint.attrib["name"] for joint in tree.moving_joints(flange)]
    theirs = list(driver.joint_names) or ours
    if not len(set(theirs)) == len(theirs) == len(ours) or (theirs != ours and set(theirs) == set(ours)):
        raise InputError(f"driver.joint_names must name the joints {', '.join(ours)} one for one, in that order")
    links = {base: driver.base_frame or base, flange: driver.flange_frame or flange}
    for path, key, names in (
        ("link", "name", links),
        ("joint/parent", "link", links),
        ("joint/child", "link", links),
        ("joint", "name", dict(zip(ours, theirs, strict=True))),
    ):
        for element in tree.robot.iterfind(path):
            element.set(key, names.get(element.attrib[key], element.attrib[key]))
    return links[base], links[flange]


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


def _geometry(chain: Chain, links: dict[str, Element]) -> tuple[list[Floats], list[Floats]]:
    """For each frame, the spheres (k, 4) that its links name, and the triangles (t, 3, 3) of their other shapes."""
    given = [np.empty((0, 4)) for _ in chain.link_names]
    surfaces = [np.empty((0, 3, 3)) for _ in chain.link_names]
    for name, link in links.items():
        frame, pose = chain.link_frames[name]
        shapes = collision_shapes(link)
        if frame and not shapes and link.find("visual") is not None:
            raise InputError(f"link {name!r} has a <visual> but no <collision>, so it could not be kept clear")
        for shape in shapes:
            if isinstance(shape, Convex) and isinstance(shape.shape, Sphere):
                given[frame] = np.vstack([given[frame], [*pose.apply(shape.pose.position), shape.shape.radius]])
            else:
                triangles = hull_surface(shape.rounded_hull()[0]) if isinstance(shape, Convex) else shape
                surfaces[frame] = np.vstack([surfaces[frame], pose.apply(triangles)])
    if not any(map(len, given[1:] + surfaces[1:])):
        raise InputError("no moving link has <collision> geometry, so the arm could not be kept clear")
    return given, surfaces


def _fitted(chain: Chain, surfaces: list[Floats], overshoot: float) -> list[Floats]:
    def fit() -> list[Floats]:
        from boundplanner_ros.robot.loading.spheres import fit_arm

        print("Fitting spheres to the robot's links; the result is kept for later starts.", file=sys.stderr)
        return fit_arm(chain, surfaces, overshoot)

    arrays = (chain.placements, chain.axes, chain.prismatic, chain.lower, chain.upper, *surfaces)
    return remembered(cache_key(repr(overshoot), *(array.tobytes() for array in arrays)), fit, f"{__package__}.spheres")
