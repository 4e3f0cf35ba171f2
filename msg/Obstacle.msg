# One change to the scene. A shape sits at header.frame_id * pose * its own pose. Lengths are in metres.

uint8 ADD=0     # Replaces an obstacle of the same id.
uint8 REMOVE=1
uint8 APPEND=2  # Adds shapes to an obstacle.
uint8 MOVE=3    # Sets pose and velocity; shapes are ignored.
uint8 ATTACH=4  # Fixes the obstacle to the tool where it is now; only the id is read.
uint8 DETACH=5  # Leaves it in the scene where it is now; only the id is read.
uint8 CLEAR=6   # Removes all but attached objects and point clouds.

uint8 operation
string id
std_msgs/Header header  # An empty frame is the base frame.
geometry_msgs/Pose pose
shape_msgs/SolidPrimitive[] primitives
geometry_msgs/Pose[] primitive_poses  # Missing poses are the identity.
shape_msgs/Mesh[] meshes  # Split into convex parts. One without triangles stands for the hull of its vertices.
geometry_msgs/Pose[] mesh_poses
geometry_msgs/Vector3 velocity  # m/s in the header's frame, from the moment of arrival until the next change.
bool touchable                  # The tool may touch it.
