import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import flatten, load_settings

CHANGES = {"limits.margin": 0.01, "planner.seed": 10, "safety.auto_enable": False, "robot.tcp_position": (0, 0, 0.2)}
CLEAN = """\
limits:
  margin: 0.01
planner: {seed: 10}
safety: {auto_enable: false}
robot: {tcp_position: [0, 0, 0.2]}
"""


def written(folder, content, name="lab.yaml"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.upper().encode("utf-8-sig"),
        CLEAN.replace("0.01", "1e-2").replace("10", "010").replace("false", "'Off'").replace("0.2", '"0.2"'),
        CLEAN.replace("limits:\n  margin", "format_version: 1\nmpc:\nlimits.margin").replace("10", "10.0"),
        "/**:\n ros__parameters:\n" + "".join(f"  {line}\n" for line in CLEAN.splitlines()),
    ],
    ids=lambda _: "",
)
def test_a_file_as_people_write_it_gives_the_clean_result(tmp_path, content):
    values = flatten(load_settings([written(tmp_path, content)]))
    assert values == flatten(Settings()) | CHANGES and type(values["planner.seed"]) is int


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("limits:\n  margni: 0.01", "line 2.*did you mean 'limits.margin'"),
        ("limts:\n  margin: 0.01", "line 1.*did you mean 'limits'"),
        ("limits:\nmargin: 0.01", "line 2.*did you mean 'limits.margin'"),
        ("limits:\n  margin: 0.01\n  Margin: 0.02", "line 3.*line 2 too"),
        ("limits:\n  margin: 0.01\nlimits.margin: 0.02", "line 3.*line 2 too"),
        ("limits:\n  margin: 0,01", "line 2.*with a point"),
        ("limits: {jerk: 30,5}", "line 1.*with a point"),
        ("limits:\n  margin: .NaN", "line 2.*not a finite number"),
        ("limits:\n  jerk: 30\n  margin: -0.01", "line 3.*must be from"),
        ("limits:\n  margin:", "line 2.*found nothing"),
        ("limits:\n  margin:0.01", "line 1.*space after the colon"),
        ("planner:\n  seed: 1.5", "line 2.*whole number"),
        ("robot:\n  home: [0, -30, 0, -90, 0, 60, 0]", "line 2.*-90 looks like degrees"),
        ("format_version: 2", "line 1.*reads version 1"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_mend(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"lab\.yaml, {message}"):
        load_settings([written(tmp_path, content)])


def test_later_files_and_overrides_win(tmp_path):
    files = [written(tmp_path, CLEAN), written(tmp_path, "planner.seed: 3", "b")]
    settings = load_settings(files, {"limits.margin": "2e-2", "robot.tcp_position": "0, 0, 0.1"})
    assert (settings.planner.seed, settings.limits.margin, settings.robot.tcp_position) == (3, 0.02, (0, 0, 0.1))
    assert load_settings(overrides={"limits.jerk": 20}, base=settings).planner.seed == 3


def test_flattened_settings_load_again():
    settings = load_settings(overrides=CHANGES)
    assert load_settings(overrides=flatten(settings)) == settings != Settings()


@pytest.mark.parametrize("value", [True, float("nan"), None, [0.01], "wide", 5])
def test_a_bad_override_is_named(value):
    with pytest.raises(InputError, match=r"^limits\.margin: "):
        load_settings(overrides={"limits.margin": value})


def test_a_robot_description_is_found_beside_the_file(tmp_path):
    urdf = written(tmp_path, "<robot/>", "arm.urdf")
    assert load_settings([written(tmp_path, "robot.model: arm.urdf")]).robot.model == str(urdf)


@pytest.mark.parametrize(
    ("overrides", "names"),
    [
        ({"safety.clock_tolerance": 0.05, "mpc.lead": 0.02}, "safety.clock_tolerance.*mpc.lead"),
        ({"safety.max_gap": 0.03, "mpc.period": 0.04}, "safety.max_gap.*mpc.period"),
        ({"safety.joint_state_timeout": 0.02, "mpc.period": 0.02}, "safety.joint_state_timeout.*mpc.period"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(overrides, names):
    with pytest.raises(InputError, match=names):
        load_settings(overrides=overrides)


@pytest.mark.parametrize("text", ["", "\n# robot:\n#   model: iiwa7\n", "{}", "robot:\n  # model: iiwa7\n", "[]"])
def test_a_file_without_settings_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="holds no settings; leave it out"):
        load_settings(written(tmp_path, text))
