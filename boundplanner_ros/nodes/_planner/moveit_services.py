"""The two services of move_group that MoveIt's `PlanningSceneInterface` waits for and calls.

moveit_msgs is imported only on use, as it need not be installed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from boundplanner_ros.executive.scene_monitor import SceneUpdate
from boundplanner_ros.geometry.shapes import Hull
from boundplanner_ros.nodes._ros.moveit_messages import from_planning_scene
from boundplanner_ros.nodes._ros.obstacle_messages import mesh_to_message, obstacle_to_message
from boundplanner_ros.nodes._ros.runtime import Runtime
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.moveit.world import MoveItWorld
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.viewing.figures import mesh_of

GET = "get_planning_scene"
APPLY = "apply_planning_scene"
Result = TypeVar("Result")


class MoveItServices:
    """Offers them under `prefix` while it is open. Each call takes its turn in the `queue` of scene updates."""

    def __init__(
        self, runtime: Runtime, robot: Robot, world: MoveItWorld, queue: Callable[[SceneUpdate], None], prefix: str
    ) -> None:
        self._runtime = runtime
        self._robot = robot
        self._world = world
        self._queue = queue
        self._prefix = prefix
        self._services: list[Any] = []
        self._calls = 0
        """Those that are still to be answered."""
        self._was_told = False

    def open(self) -> None:
        """For as long as there is no move_group."""
        from moveit_msgs import srv

        if not self._services:
            create = partial(self._runtime.node.create_service, callback_group=ReentrantCallbackGroup())
            self._services.append(create(srv.GetPlanningScene, self._prefix + GET, self._get))
            self._services.append(create(srv.ApplyPlanningScene, self._prefix + APPLY, self._apply))

    def close(self) -> bool:
        """Makes way for a move_group once all calls are answered, and returns whether it has."""
        if self._services and not self._calls:
            while self._services:
                self._runtime.node.destroy_service(self._services.pop())
            if self._was_told:
                self._queue(SceneUpdate(self._disowned))
            self._was_told = False
        return not self._services

    def _disowned(self, scene: Scene) -> Scene:
        """move_group has not heard what we were told, and its whole scene must not sweep that away."""
        self._world.disown()
        return scene

    async def _apply(self, request: Any, response: Any) -> Any:
        now = self._runtime.now()
        self._was_told = True

        def change(scene: Scene) -> Scene:
            scene = self._world.apply(scene, from_planning_scene(request.scene), now)
            response.success = True
            return scene

        # It gets no `answer`, so a refusal stops the arm: the response has no cause, and few callers look at it.
        self._queue(SceneUpdate(change))
        await self._in_turn(lambda scene: None)
        return response

    async def _get(self, request: Any, response: Any) -> Any:
        """Only MoveIt's own objects, as programs clear the scene by removing all that it names."""
        from moveit_msgs import msg

        free, attached = await self._in_turn(self._world.own)
        scene = response.scene
        scene.robot_model_name = self._robot.name
        scene.world.collision_objects = [_collision_object(item, self._robot.base_frame) for item in free]
        scene.robot_state.attached_collision_objects = [
            msg.AttachedCollisionObject(link_name=link, object=_collision_object(item, self._robot.tcp_frame))
            for link, item in attached
        ]
        return response

    async def _in_turn(self, read: Callable[[Scene], Result]) -> Result:
        """What `read` makes of the scene, once all earlier updates are in it and it has gone to the controller."""
        found: list[Result] = []
        answered = Future()

        def look(scene: Scene) -> Scene:
            found.append(read(scene))
            return scene

        def answer(refusal: str, version: int) -> None:
            answered.set_result(None)
            self._runtime.wake()

        self._calls += 1
        self._queue(SceneUpdate(look, answer=answer))
        await answered
        self._calls -= 1
        return found[0]


def _collision_object(obstacle: Obstacle, frame: str) -> Any:
    """A mesh comes as its convex parts."""
    from moveit_msgs import msg

    ours = obstacle_to_message(obstacle, frame)
    meshes = [mesh_to_message(*mesh_of(part.shape)) for part in obstacle.parts if isinstance(part.shape, Hull)]
    shared = ("header", "id", "pose", "primitives", "primitive_poses", "mesh_poses")
    return msg.CollisionObject(meshes=meshes, **{name: getattr(ours, name) for name in shared})
