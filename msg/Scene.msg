# The whole scene as flat arrays: k obstacles made of p convex parts and b axis-aligned boxes.
# Lengths are in metres. A pose is x, y, z and a quaternion x, y, z, w.

uint8 BOX=1
uint8 SPHERE=2
uint8 CYLINDER=3
uint8 HULL=4

std_msgs/Header header  # The base frame, and the time at which the poses hold.
uint64 version          # Rises with each change, across restarts too.
string origin           # A digest of the scene that the planner loaded from its file.

string[] ids            # k
uint64[] revisions      # k: the version in which each obstacle last changed.
uint8[] attached        # k: 1 if it is carried; its pose is then in the TCP frame.
uint8[] touchable       # k
float64[] poses         # k x 7
float64[] velocities    # k x 3
uint32[] part_counts    # k
uint32[] box_counts     # k

uint8[] part_types      # p
float64[] part_poses    # p x 7, in the obstacle's frame.
float64[] part_sizes    # p x 3: a box's extents; a sphere's radius; a cylinder's radius and length.
uint32[] vertex_counts  # p: 0 but for hulls.
float64[] vertices      # 3 for each vertex.
float64[] boxes         # b x 6: lower and upper corners.
