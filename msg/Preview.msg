# The motion that the controller would command for a goal, from rest to rest, at m instants.
# A message without samples withdraws the preview `preview_id`.

std_msgs/Header header
uint32 preview_id     # Put it in a BoundedGoal to execute this motion.
string reason         # Why it is withdrawn; empty if that is because a goal was taken up.
string[] joint_names
float64[] times       # m: seconds from the start.
float64[] postures    # m x joints
float64 duration      # Seconds.
float64 clearance     # The least distance in metres from the body, tool and load to the scene; at most 1.
string closest        # What comes that close, in words.
string method         # As in GoalEvent.
