"""MoveIt's messages: the real ones where moveit_msgs is installed, and else their fields, since it has no wheel."""

from array import array
from types import SimpleNamespace

from geometry_msgs.msg import Point, Pose, Quaternion
from sensor_msgs.msg import JointState, MultiDOFJointState
from shape_msgs.msg import SolidPrimitive
from std_msgs.msg import Header

try:
    from moveit_msgs import msg as real
except ImportError:
    real = None

ADD, REMOVE, APPEND, MOVE = (bytes([code]) for code in range(4))

# Written by the OctoMap library, at 0.1 m: a block from (0.4, 0, 0.2) to (0.6, 0.2, 0.4), occupied cells round
# (0.15, 0.35, 0.05) and (0.05, -0.15, 0.05), and a free one round (0.05, 0.35, 0.05).
OCTREE_BINARY = bytes.fromhex(
    "00cc300030003000300030003000300030003000300030003000300030000200"
    "0300030003000300030003000300030003000300030003000f00300090000002"
)
OCTREE_FULL_ZIPPED = "789c6b7e1161bfa01948b050856004110c7016990433dc3c1ef999e7f731c00d1500b30061364994"


def at(x=0.0, y=0.0, z=0.0, turn=(0.0, 0.0, 0.0, 1.0)):
    orientation = Quaternion(**{axis: float(value) for axis, value in zip("xyzw", turn, strict=True)})
    return Pose(position=Point(x=float(x), y=float(y), z=float(z)), orientation=orientation)


def ball(radius=0.1):
    return SolidPrimitive(type=SolidPrimitive.SPHERE, dimensions=[radius])


def collision_object(id, operation=ADD, frame="", **fields):
    fields |= {"id": id, "operation": operation, "header": Header(frame_id=frame)}
    if real:
        return real.CollisionObject(**fields)
    lists = ("primitives", "primitive_poses", "meshes", "mesh_poses", "planes", "plane_poses")
    empty = {name: [] for name in (*lists, "subframe_names", "subframe_poses")}
    return SimpleNamespace(**{"pose": Pose()} | empty | fields)


def attached_object(link, item):
    return (real.AttachedCollisionObject if real else SimpleNamespace)(link_name=link, object=item)


def planning_scene(*objects, is_diff=True, attached=(), state_is_diff=False, joints=(), frames=(), octree=None):
    if real:
        scene = real.PlanningScene()
    else:
        tree = SimpleNamespace(id="", data=array("b"), resolution=0.0, binary=False)
        world = SimpleNamespace(octomap=SimpleNamespace(header=Header(), origin=Pose(), octomap=tree))
        state = SimpleNamespace(joint_state=JointState(), multi_dof_joint_state=MultiDOFJointState())
        scene = SimpleNamespace(world=world, robot_state=state, link_padding=[], link_scale=[])
        lists = ("entry_names", "entry_values", "default_entry_names", "default_entry_values")
        scene.allowed_collision_matrix = SimpleNamespace(**{name: [] for name in lists})
    scene.is_diff = is_diff
    scene.fixed_frame_transforms = list(frames)
    scene.world.collision_objects = list(objects)
    scene.robot_state.attached_collision_objects = list(attached)
    scene.robot_state.is_diff = state_is_diff
    scene.robot_state.joint_state.name = list(joints)
    if octree is not None:
        tree = scene.world.octomap.octomap
        tree.id = "OcTree" if octree else "cleared"
        tree.data = array("b", octree)
        tree.resolution = 0.1
        tree.binary = True
    return scene
