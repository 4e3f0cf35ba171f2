"""The real nodes hear the real moveit_msgs, in a namespace. The test stands in for move_group."""

import pytest

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._ros.obstacle_messages import mesh_to_message
from boundplanner_ros.nodes.client import Client
from support.cell import BUSY_MACHINE
from support.graph import live_graph
from support.moveit import MOVE, OCTREE_BINARY, REMOVE, at, attached_object, ball, collision_object, planning_scene
from support.probe import PATIENCE, Probe

SCENE = "cell\n* floor\n0 0 -0.1\n0 0 0 1\n1\nbox\n2 2 0.1\n0 0 0\n0 0 0 1\n0 0 0 0\n0\n.\n"
WEDGE = [[0, 0, 0], [0.1, 0, 0], [0, 0.2, 0], [0, 0, 0.3]]
FACES = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]


def lone(id, *position, frame="lbr_link_0", radius=0.05):
    return collision_object(id, frame=frame, primitives=[ball(radius)], primitive_poses=[at(*position)])


def test_every_source_of_moveits_scene(tmp_path):
    from moveit_msgs import msg as moveit  # Without it, the other tests can still run.
    from moveit_msgs.srv import ApplyPlanningScene, GetPlanningScene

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

        def call(kind, name, **fields):
            client = probe.node.create_client(kind, name)
            probe.wait(client.service_is_ready, name)
            answer = client.call_async(kind.Request(**fields))
            probe.wait(answer.done, name)
            return answer.result()

        def apply(*objects, **more):
            return call(ApplyPlanningScene, "/lbr/apply_planning_scene", scene=planning_scene(*objects, **more)).success

        # As a PlanningSceneInterface does, with no move_group.
        wedge = collision_object("told", meshes=[mesh_to_message(WEDGE, FACES)], pose=at(-2))
        held = attached_object("lbr_link_ee", lone("held", 0, 0, 0.25, frame="lbr_link_ee", radius=0.02))
        assert apply(wedge, attached=[held], state_is_diff=True)
        expect("told", attached=["held"])
        known = call(GetPlanningScene, "/lbr/get_planning_scene").scene
        ((told,), (carried,)) = known.world.collision_objects, known.robot_state.attached_collision_objects
        assert (told.id, told.pose.position.x, len(told.meshes[0].triangles)) == ("told", -2, 4)
        assert (carried.link_name, carried.object.pose.position.z) == ("lbr_link_ee", pytest.approx(0.25 - 0.171))
        assert not apply(lone("lost", 1, frame="mars"))
        held.object = collision_object("held", REMOVE)
        assert apply(held.object, attached=[held], state_is_diff=True)

        whole = planning_scene(lone("early", -1), is_diff=False, joints=["A1"])
        probe.node.create_service(
            GetPlanningScene, "/lbr/get_planning_scene", lambda *_: GetPlanningScene.Response(scene=whole)
        )
        expect("early", "told")
        gone = probe.node.create_client(ApplyPlanningScene, "/lbr/apply_planning_scene")
        probe.wait(lambda: not gone.service_is_ready(), "the planner to make way")
        send("/lbr/collision_object", collision_object("told", REMOVE))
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
