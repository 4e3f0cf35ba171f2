"""How a view tells the simulated arm from a real one."""

import pytest

from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._display.viewer import commands_only_the_simulation
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.visitor import visiting_node
from boundplanner_ros.settings.driver import DriverSettings
from support.commands import wait_until

SIMULATED = topics.command(DriverSettings())


@pytest.mark.parametrize("remapped", [False, True])
def test_the_arm_is_simulated_only_while_an_mpc_commands_nothing_else(remapped):
    with private_domain(), visiting_node("view") as (view, _):
        assert not commands_only_the_simulation(view)
        rules = ["--ros-args", "-r", f"{SIMULATED.name}:=/arm/joint_trajectory"] if remapped else []
        mpc = type(view)("mpc", context=view.context, cli_args=rules)
        topics.STATUS.publisher(mpc)
        commands = SIMULATED.publisher(mpc)
        wait_until(lambda: view.count_publishers(commands.topic_name))
        assert commands_only_the_simulation(view) is not remapped
        mpc.destroy_node()
        wait_until(lambda: not commands_only_the_simulation(view))
