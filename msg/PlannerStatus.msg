# The planner's heartbeat, ten times a second. The controller stops the arm when it falls silent.

std_msgs/Header header
uint64 session        # Differs after each restart.
uint64 scene_version
string scene_error    # Why the latest refused obstacle update or cloud was refused.
float64 cloud_age     # Seconds since the stalest cloud in the scene was taken; negative if there is none.
uint64 goal_id        # The latest goal, as in GoalEvent.
string goal_state
string goal_reason
