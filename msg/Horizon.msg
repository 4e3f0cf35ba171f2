# The controller's verified motion from now until rest, at m instants. While the controller is not enabled it is
# the measured posture, and m is 0 before the first joint state.

std_msgs/Header header
float64[] times       # m: seconds after the stamp.
float64[] postures    # m x joints
float64[] velocities  # m x joints
string progress       # idle, moving, reached, stalled or braking.
uint64 path_id
float64 path_progress

# As in Status, so that the planner sees the motion and the state of one instant.
string state
string reason
uint64 epoch
uint64 scene_version
