import json
import math
import os

import numpy as np
import pytest
import yaml

from boundplanner_ros._support import document
from boundplanner_ros.errors import InputError
from boundplanner_ros.goal import Freedom
from boundplanner_ros.scene.files import load_problems, load_scene

CLEAN = """\
format_version: 1
id: Küche 🍳
start: [0, -0.5, 0, -1.5, 0, 1, 0]
obstacles:
  - id: wall
    type: box
    size: [0.001, 1.0, 0.5]
    position: [0.5, 0.0, 0.25]
    quat_xyzw: [0, 0, 0.7071067811865476, 0.7071067811865476]
  - {id: can, type: cylinder, radius: 0.04, length: 0.12, position: [0.4, 0.3, 0.06], touchable: true}
goals:
  - {position: [0.4, 0.1, 0.3], quat_xyzw: [1, 0, 0, 0], switch_within: 0.1}
"""
QUARTER = "quat_xyzw: [0, 0, 0.7071067811865476, 0.7071067811865476]"


@pytest.fixture
def load(tmp_path):
    def load(content, reader=load_scene):
        (tmp_path / "cell.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / "cell.yaml")

    return load


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        changed("\n", "\r\n"),
        changed("\n", "\r"),
        changed(": ", ":\N{NO-BREAK SPACE}"),
        f"---\n{CLEAN}---\n",
        changed("format_version: 1\n", ""),
        changed("type: box", "Type: BOX").replace("obstacles", "OBSTACLES").replace("true", "Yes"),
        changed("switch_within", "Switch-Within"),
        changed("0.001, 1.0, 0.5", "1e-3, 1, ' .5'"),
        changed("-0.5", "\N{MINUS SIGN}5E-1"),
        changed(QUARTER, "rpy_deg: [0, 0, 90]"),
        changed(QUARTER, "rpy: [0, 0, 1.5707963267949]"),
        changed(QUARTER, "quat_xyzw: [0, 0, 0.7, 0.7]"),
        changed(QUARTER, "quat_wxyz: [0.707, 0, 0, 0.707]"),
        json.dumps(yaml.safe_load(CLEAN), indent="\t"),
        json.dumps([yaml.safe_load(CLEAN)], separators=(",", ":")),
    ],
    ids=lambda _: "",
)
def test_a_file_as_people_write_it_gives_the_clean_result(load, content):
    problem = load(content)
    wall, can = problem.scene.obstacles["wall"], problem.scene.obstacles["can"]
    assert problem.id == "Küche 🍳" and problem.start.tolist() == [0, -0.5, 0, -1.5, 0, 1, 0]
    assert wall.parts[0].shape.size.tolist() == [0.001, 1, 0.5] and not wall.touchable
    assert wall.pose.matrix[:3] == pytest.approx(np.array([[0, -1, 0, 0.5], [1, 0, 0, 0], [0, 0, 1, 0.25]]))
    assert (can.parts[0].shape.radius, can.parts[0].shape.length, can.touchable) == (0.04, 0.12, True)
    (waypoint,) = problem.goals
    assert waypoint.switch_within == 0.1 and waypoint.goal.freedom is Freedom.NONE
    assert waypoint.goal.pose.rotation == pytest.approx(np.diag([1, -1, -1]))


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("obstacles", "obstacels", 4, "did you mean 'obstacles'"),
        ("size", "szie", 7, r"obstacles\[0\].szie: unknown key; did you mean 'size'"),
        ("type: box", "tpye: box", 6, "did you mean 'type'"),
        ("type: box", "type: cone", 6, "choose from box, cylinder"),
        ("goals:", "Obstacles: []\ngoals:", 11, "on line 4 too"),
        ("id: can", "id: wall", 10, "'wall' is used on line 5 too"),
        ("    position: [0.5, 0.0, 0.25]\n", "", 5, "'position' is missing"),
        ("1.0, 0.5]", "-1.0, 0.5]", 7, "above zero, not -1"),
        ("radius: 0.04", "radius: 0", 10, "above zero"),
        ("radius: 0.04", "radius: 1,5", 10, "with a point"),
        ("radius: 0.04", "radius: '0,04'", 10, "with a point"),
        ("radius: 0.04", "radius: 4 cm", 10, "without the unit"),
        ("radius: 0.04", "radius: ", 10, "found nothing"),
        ("[0.5, 0.0, 0.25]", "[0,5, 1]", 8, "decimal comma"),
        ("[0.5, 0.0, 0.25]", "[0,5,0,0,25]", 8, "not 5; write decimals with a point"),
        ("[0.5, 0.0, 0.25]", "[0.5, .nan, 0]", 8, "not a finite number"),
        ("[0.5, 0.0, 0.25]", "[0.5, 1e999, 0]", 8, "not a finite number"),
        ("[0.5, 0.0, 0.25]", "[500, 0, 250]", 8, "millimetres"),
        ("[0.001, 1.0, 0.5]", "[20, 20, 20]", 5, "millimetres"),
        ("-0.5, 0, -1.5, 0, 1, 0", "-30, 0, -90, 0, 60, 0", 3, "-90 looks like degrees.*start_deg"),
        (QUARTER, "rpy: [0, 0, 90]", 9, "rpy_deg"),
        (QUARTER, "quat_xyzw: [0, 0, 0, 0]", 9, "length 0"),
        (QUARTER, f"{QUARTER}\n    rpy: [0, 0, 0]", 10, "keep one"),
        ("switch_within: 0.1", "switch_within: -1", 12, "cannot be -1"),
        ("switch_within: 0.1", "max_tilt: 15", 12, "max_tilt_deg"),
        ("switch_within: 0.1", "joints: [0]", 12, "keep one"),
        ("quat_xyzw: [1, 0, 0, 0]", "free: tool_axis", 12, "needs an orientation"),
        ("format_version: 1", "format_version: 2\nnovelty: 1", 1, "reads version 1"),
        ("    type: box", "\ttype: box", 6, "not tabs"),
        ("goals:", "// Where to\ngoals:", 12, "comments with #"),
        ("format_version: 1", "```yaml", 1, "remove the ```"),
        ("goals:", "---\ngoals:", 12, "second document"),
        ("touchable: true", "touchable: maybe", 10, "true or false"),
        ("can", "c\0n", 10, "control character"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_mend(load, old, new, line, message):
    with pytest.raises(InputError, match=rf"cell\.yaml, line {line}\b.*{message}"):
        load(changed(old, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing\n", "empty"),
        ("obstacles:\n", "found nothing"),
        ("- {id: a, type: sphere}", "under `obstacles:`"),
        ("[{id: a}, {id: a}]", "used on line 1 too"),
        ("id: Küche".encode("cp1252"), "save the file as UTF-8"),
        ("[" * 40 + "]" * 40, "nested more than 32"),
        ("[" * 100_000, "nest"),
        ("a0: &a0 x\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(40)), "nested more than 32"),
        (r'obstacles: [{id: a, type: mesh, file: "cad\01.stl"}]', "write paths with /"),
        ("a: &a [*a]", "has no &a"),
        ("a0: &a0 x\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(30)), "1,000,000 values"),
        ("obstacles: [" + "{}, " * 10_001 + "]", "limit is 10,000"),
    ],
    ids=lambda _: "",
)
def test_a_file_that_is_no_scene_or_beyond_a_limit_is_refused(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_what_is_no_readable_file_is_refused_without_reading_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(tmp_path / "huge", "wb") as huge:
        huge.truncate(document.MAX_BYTES * 2)
    for name, message in [("gone", "No such file"), ("pipe", "not a regular file"), ("huge", "limit is 32 MiB")]:
        with pytest.raises(InputError, match=message):
            load_scene(tmp_path / name)


def test_ids_stay_as_they_are_written(load):
    ids = ["007", "7", "no", "1e3", "Wall", "wall"]
    listed = "".join(f"- {{id: {name}, type: sphere, radius: 1, position: [0,0,1]}}\n" for name in ids)
    assert list(load(f"obstacles:\n{listed}").scene.obstacles) == ids


def test_goals_may_leave_freedom(load):
    anywhere, spun, home = load("""goals:
      - {position: [0.4, 0, 0.3]}
      - {position: [0.4, 0, 0.3], rpy_deg: [180, 0, 0], free: Tool axis, max_tilt_deg: 30}
      - {joints_deg: [0, 90], max_tilt: 0.2}
    """).goals
    assert anywhere.goal.freedom is Freedom.ORIENTATION and anywhere.switch_within is None
    assert spun.goal.freedom is Freedom.TOOL_AXIS and spun.goal.max_tilt == pytest.approx(math.pi / 6)
    assert home.goal.posture == pytest.approx([0, math.pi / 2]) and home.goal.max_tilt == 0.2


def test_moving_attached_and_hull_obstacles(load):
    scene = load("""obstacles:
      - {id: ramp, type: hull, vertices: [[1, 0, 0], [2, 0, 0], [2, 0, 1]], velocity: [0.25, 0, 0]}
      - {id: cup, type: sphere, radius: 0.03, position: [0, 0, 0.05], attached: true}
    """).scene
    assert scene.at(2.0).world.distance(np.zeros((1, 3)))[0] == pytest.approx(1.5, abs=1e-4)
    assert scene.carried[0].pose.position.tolist() == [0, 0, 0.05]


def test_a_faulty_problem_can_be_reported_while_the_others_are_kept(load):
    faults = {}
    problems = load("[{id: a}, {id: b, start: [90]}, 3, {}]", lambda path: load_problems(path, faults.__setitem__))
    assert [problem.id for problem in problems] == ["a", "cell_3"] and list(faults) == ["b", "cell_2"]


def test_the_first_placement_is_the_open_box_and_each_goal_is_in_its_box():
    def corners(scene):
        return np.vstack([part.rounded_hull()[0] for item in scene.obstacles.values() for part in item.placed_parts])

    placements = load_problems("open_box_placements")
    assert corners(placements[0].scene) == pytest.approx(corners(load_scene("open_box").scene))
    room = [problem.scene.world.distance(problem.goals[0].goal.pose.position[None])[0] for problem in placements]
    assert room == pytest.approx([0.125] * 8)
