# The controller's state machine, ten times a second and on every change.

string DISABLED="disabled"  # Nothing is commanded, and goals are refused.
string READY="ready"
string MOVING="moving"
string STOPPING="stopping"  # Braking; `disabled` follows.
string FAULT="fault"        # Braking or at rest. Only the enable service clears it.

std_msgs/Header header
string state
string reason
uint64 epoch          # Changes with every restart, stop and fault. Goals do not outlive it.
uint64 scene_version  # 0 before the first scene.
float64 speed_scale
float64 tcp_speed     # m/s; 0 is no cap.

string progress       # idle, moving, reached, stalled or braking.
uint64 path_id
string method         # How that path was found, as in BoundedPath.

bool planner_alive
uint64 goal_id        # The planner's latest goal, as in GoalEvent.
string goal_state
string goal_reason
