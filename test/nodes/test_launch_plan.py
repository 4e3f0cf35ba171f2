import json
from pathlib import Path

import pytest

from boundplanner_ros.nodes.graph import Graph
from boundplanner_ros.nodes.launch_plan import launch_plan, main

GIVEN = dict.fromkeys(("scene", "driver", "model", "settings", "only"), "") | {
    "rviz": "true",
    **dict.fromkeys(("hardware", "view", "record", "use_sim_time"), "false"),
}


def test_a_launch_starts_the_nodes_that_up_does_and_rviz_in_the_drivers_frame():
    *ours, rviz = launch_plan(GIVEN | {"hardware": "True", "driver": "iiwa_ros2", "scene": "shelf", "record": "TRUE"})
    graph = Graph(scene="shelf", driver="iiwa_ros2", hardware=True, record="", rviz_helper=True)
    assert [(each["executable"], each["arguments"]) for each in ours] == [(n.name, n.arguments) for n in graph.nodes()]
    assert Path(rviz["arguments"][1]).is_file()
    assert rviz["arguments"][2:4] == ["-f", "link_0"]


def test_the_computer_that_runs_only_the_mpc_has_no_rviz():
    assert [each["executable"] for each in launch_plan(GIVEN | {"only": "mpc, sim_robot"})] == ["sim_robot", "mpc"]


@pytest.mark.parametrize(
    ("argument", "complaint"), [({"rviz": "maybe"}, "rviz:=maybe must be"), ({"model": "iiwa15"}, "iiwa15")]
)
def test_a_bad_argument_is_named(argument, complaint, capsys):
    assert main([json.dumps(GIVEN | argument)]) == 2
    assert complaint in capsys.readouterr().err
