import pytest
import yaml

from boundplanner_ros._support.resources import DRIVERS, share_path
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.drivers import driver_profile, load_node_settings

# The first joint, and the flange's height at the zero posture, in each driver's own description.
DESCRIBED = {
    ("lbr_fri_ros2_stack", "iiwa14"): ("lbr_A1", 1.306),
    ("lbr_fri_ros2_stack", "iiwa7"): ("lbr_A1", 1.266),
    ("iiwa_ros2", "iiwa14"): ("joint_a1", 1.334),
    ("kuka_drivers", "iiwa14"): ("joint_1", 1.332),
}


@pytest.mark.parametrize(("driver", "model"), DESCRIBED)
def test_a_profile_gives_the_drivers_own_arm(driver, model):
    robot = load_robot(load_node_settings([driver_profile(driver)], {"robot.model": model}))
    frame, flange = robot.link_frames[robot.flange_frame]
    height = (robot.frames(0 * robot.home)[frame] @ flange.matrix)[2, 3]
    assert (robot.joint_names[0], round(height, 6)) == DESCRIBED[driver, model]


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_real_arm_starts_gently(driver):
    settings = load_node_settings([driver_profile(driver)])
    assert (settings.limits.speed_scale, settings.limits.tcp_speed) == (0.25, 0.25)
    assert not settings.safety.auto_enable
    assert settings.limits.margin >= Settings().limits.margin + settings.limits.tcp_speed * settings.sim.filter_time


def test_naming_a_real_topic_is_enough_to_be_gentle_and_the_user_has_the_last_word():
    assert load_node_settings() == Settings()
    settings = load_node_settings(overrides={"driver.command_topic": "/arm/commands", "limits.speed_scale": 1})
    assert (settings.limits.speed_scale, settings.limits.tcp_speed, settings.safety.auto_enable) == (1, 0.25, False)


def test_an_unknown_driver_is_answered_with_the_known_ones():
    with pytest.raises(InputError, match="'kuka'; choose lbr_fri_ros2_stack, iiwa_ros2, kuka_drivers"):
        driver_profile("kuka")


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(
    ("distribution", "switch"), [("jazzy", "interpolate_from_desired_state"), ("humble", "open_loop_control")]
)
def test_each_drivers_controller_has_its_settings(driver, distribution, switch):
    controller = load_node_settings([driver_profile(driver)]).driver.command_topic.split("/")[-2]
    document = yaml.safe_load(share_path("config", "drivers", "controllers", f"{distribution}.yaml").read_text())
    assert document[f"/**/{controller}"]["ros__parameters"][switch] is True
