# Sent when a goal is taken up, after each plan for it, and whenever its state changes.
# Every goal ends with exactly one event in a final state.

string ACTIVE="active"
string WAITING="waiting"      # The way is blocked; the arm goes on when it clears.
string REACHED="reached"      # This state and those below are final.
string FAILED="failed"        # No path, or the controller stopped.
string REFUSED="refused"      # Never planned: a bad message, or the controller was not enabled.
string CANCELLED="cancelled"
string PREEMPTED="preempted"  # A newer goal took its place.

std_msgs/Header header
uint64 goal_id
builtin_interfaces/Time arrival  # When the planner received the goal.
string state
string reason
MotionGoal goal       # In the base frame and the robot's joint order; empty if the message was bad.
uint32 plan_count     # Plans and refusals to plan for this goal so far.
float64 plan_seconds  # Wall time of the latest of them.
string method         # Of the latest path, as in BoundedPath.
uint64 path_id        # Of the latest path.
