from unittest.mock import MagicMock

import numpy as np
import pytest

from boundplanner_ros.cli.main import main
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes import client


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "give a position"),
        ("0.5 0", "give a position"),
        ("0.5 0 nan", "NaN"),
        ("0.5 0 0.3 --home", "does not go with"),
        ("--home --down", "needs a position"),
        ("0.5 0 0.3 --frame table", "give an orientation"),
        ("0.5 0 0.3 --quat 0 0 0 0", "quaternion has length 0"),
        ("0.5 0 0.3 --rpy 0 180 0", "--rpy-deg"),
        ("0.5 0 0.3 --max-tilt-deg 0", "above 0"),
        ("--home --timeout nan", "above 0"),
        ("--home --path line", "--path needs a position"),
        ("--home --elbow-deg 0", "--elbow-deg needs a position"),
        ("0.5 0 0.3 --tolerance 5", "tolerance is 5 m"),
        ("0.5 0 0.3 --elbow 45", "degrees"),
        ("0.5 0 0.3 --duration 2", "needs a velocity"),
        ("0.5 0 0.3 --via 0.5 0 nan", "NaN"),
        ("0.5 0 0.3 --any-orientation --via-rpy-deg 0.5 0 0.4 0 180 0", "give --via"),
        ("--enable --preview", "needs a goal"),
        ("0.5 0 0.3 --execute 7", "does not go with"),
        ("--execute 0", "no preview's id"),
    ],
)
def test_a_slip_is_named(words, cause, capsys):
    assert main(["goal", *words.split()]) == 2
    assert cause in capsys.readouterr().err


def test_without_nodes_it_says_so(capsys):
    assert main(["goal", "--stop", "--wait", "0.2"]) == 1
    assert "are the nodes running" in capsys.readouterr().err


def test_every_key_reaches_the_client_and_via_poses_are_steps_as_the_goal_is(monkeypatch):
    monkeypatch.setattr(client, "Client", MagicMock())
    arm = client.Client().__enter__()
    arm.tcp_pose = here = Pose.from_rpy([0.5, 0.0, 0.5], [0.1, 0.2, 0.3])
    words = (
        "0 0 -0.2 --by --path line --via 0.1 0 0 --via-rpy-deg 0.1 0 -0.2 0 0 90 --tolerance 0.01 --approach 0.02 "
        "--retreat 0.03 --velocity 0 -0.1 0 --duration 2 --elbow-deg 90 --posture-deg 0 180"
    )
    assert main(["goal", *words.split()]) == 0
    goal = arm.move_to.call_args.args[0]
    assert (goal.path, goal.tolerance, goal.approach, goal.retreat, goal.duration) == ("line", 0.01, 0.02, 0.03, 2)
    np.testing.assert_allclose([*goal.velocity, goal.elbow, *goal.posture], [0, -0.1, 0, np.pi / 2, 0, np.pi])
    turned = Pose.from_rpy([0.6, 0, 0.3], [0, 0, np.pi / 2])
    expected = Pose([0.6, 0, 0.5], here.rotation), turned, Pose([0.5, 0, 0.3], here.rotation)
    np.testing.assert_allclose([it.matrix for it in (*goal.via, goal.pose)], [it.matrix for it in expected])
