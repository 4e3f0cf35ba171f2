# A reference path for the TCP, sampled at k points, and the s convex sets that bound it.
# A message without samples tells the controller to drop its path and brake. Matrices are in row order.

std_msgs/Header header
uint64 epoch          # The controller's epoch when the goal was accepted; it ignores a path of any other.
uint64 path_id
uint64 goal_id
uint64 scene_version  # The controller waits until it has this scene or a later one.
string method         # relaxed_line, convex_sets, joint_search, line, paper, tracking or evasion; + joins several.

float64[] progress    # k: the path parameter, in seconds at the joint speed limits.
float64[] positions   # k x 3
float64[] rotations   # k x 3 x 3
float64[] postures    # k x joints, or empty.
uint32[] set_indices  # k - 1: the set that holds each piece.
uint32[] face_counts  # s
float64[] faces       # 4 for each face: a unit normal and an offset, with normal . x <= offset inside.
float64[] via_poses   # (s + 1) x 4 x 4
float64[] tilt_axis   # 3, in the TCP frame, or empty for no tilt limit.
float64 tilt_angle
