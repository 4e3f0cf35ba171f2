"""The real nodes hear the real moveit_msgs, in a namespace. The test stands in for move_group."""

import pytest

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes.client import Client
from support.cell import BUSY_MACHINE
from support.graph import live_graph
from support.moveit import MOVE, OCTREE_BINARY, REMOVE, at, attached_object, ball, collision_object, planning_scene
from support.probe import PATIENCE, Probe

SCENE = "cell\n* floor\n0 0 -0.1\n0 0 0 1\n1\nbox\n2 2 0.1\n0 0 0\n0 0 0 1\n0 0 0 0\n0\n.\n"


def lone(id, *position, frame="lbr_link_0", radius=0.05):
    return collision_object(id, frame=frame, primitives=[ball(radius)], primitive_poses=[at(*position)])


def test_every_source_of_moveits_scene(tmp_path):
    from moveit_msgs import msg as moveit  # Without it, the other tests can still run.
    from moveit_msgs.srv import GetPlanningScene

    (tmp_path / "cell.scene").write_text(SCENE)
    overrides = BUSY_MACHINE | {"scene.moveit_namespace": "lbr"}
    with (
        live_graph(scene=str(tmp_path / "cell.scene"), overrides=overrides) as graph,
        Probe() as probe,
        Client(PATIENCE) as arm,
    ):

        def send(topic, message):
            publisher = probe.node.create_publisher(type(message), topic, 10)
            probe.wait(publisher.get_subscription_count, topic)
            publisher.publish(message)

        def expect(*free, attached=()):
            probe.wait(
                lambda: (set(arm.scene.obstacles), set(arm.scene.attached)) == ({"floor", *free}, {*attached}), free
            )

        whole = planning_scene(lone("early", -1), is_diff=False, joints=["A1"])
        probe.node.create_service(
            GetPlanningScene, "/lbr/get_planning_scene", lambda *_: GetPlanningScene.Response(scene=whole)
        )
        expect("early")
        send("/lbr/monitored_planning_scene", planning_scene(lone("a", -1, 1), is_diff=False, octree=OCTREE_BINARY))
        expect("a", "<octomap>")
        send("/lbr/planning_scene_world", moveit.PlanningSceneWorld(collision_objects=[lone("b", -1)]))
        expect("b")
        send("/lbr/planning_scene", planning_scene(lone("c", -1, -1)))
        expect("b", "c")
        send("/lbr/collision_object", collision_object("b", MOVE, primitive_poses=[at(0.5, 0.3, 0.4)]))
        probe.wait(lambda: arm.scene.obstacles["b"].placed_parts[0].pose.position[1] == pytest.approx(0.3), "the move")
        goal = Pose.from_rpy([0.5, 0.3, 0.4], [0, 3.1416, 0])
        assert "'b'" in arm.move_to(goal).reason

        load = lone("load", 0, 0, 0.25, frame="lbr_link_ee", radius=0.02)
        send("/lbr/attached_collision_object", attached_object("lbr_link_ee", load))
        send("/collision_object", collision_object("", REMOVE))
        expect(attached=["load"])
        assert arm.move_to(goal).success
        send("/lbr/attached_collision_object", attached_object("", collision_object("load", REMOVE)))
        expect("load")
        assert arm.scene.obstacles["load"].pose.position[:2] == pytest.approx([0.5, 0.3], abs=2e-3)

        arm.set_speed(0.05)
        motion = arm.start(Pose.from_rpy([0.4, -0.4, 0.6], [0, 3.1416, 0]))
        probe.wait(lambda: probe.status.state == probe.status.MOVING, "the motion")
        send("/lbr/collision_object", lone("lost", 1, frame="mars"))
        assert "unknown frame 'mars'" in motion.wait().reason
        probe.node.create_publisher(moveit.PlanningScene, "/other/monitored_planning_scene", 1)
        probe.wait(lambda: "/other/monitored_planning_scene are not read" in graph.log("planner"), "the warning")
