"""An arm with continuous joints, whose driver reports angles within ±π, through the real nodes."""

from pathlib import Path

import numpy as np
import pytest

from boundplanner_ros.nodes.client import Client
from support.graph import live_graph
from support.six_joints import six_joints, urdf

BENT = [0.4, 0.9, 0, 0.6, 0]


def test_it_crosses_pi_to_a_pose_and_comes_back_to_a_named_posture(tmp_path):
    joints = "".join(f'<joint name="j{number}" value="{value}"/>' for number, value in enumerate([3.0, *BENT], 1))
    (tmp_path / "arm.srdf").write_text(f'<robot name="arm"><group_state name="ready">{joints}</group_state></robot>')
    files = {"robot.model": urdf(tmp_path, six_joints(continuous=(1, 4, 6))), "robot.srdf": tmp_path / "arm.srdf"}
    overrides = files | {"sim.wrap_angles": True, "limits.acceleration": [2, 5, 5, 5, 5, 5]}
    patient = Path(__file__).parents[1] / "support" / "patient.yaml"
    with live_graph(settings_files=[patient], overrides=overrides), Client(60) as arm:
        arm.wait_until_ready()
        for goal, angle in ((arm.robot.tcp_pose([3.4, *BENT]), 3.4), ("ready", 3.0)):
            outcome = arm.move_to(goal)
            assert outcome, outcome
            assert np.cos(arm.posture[0] - angle) == pytest.approx(1, abs=1e-4)
