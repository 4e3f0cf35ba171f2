# The keys of a goal that GoalEvent has no room for. Sent once for each goal that has any, or executes a preview.

std_msgs/Header header
uint64 goal_id                   # As in GoalEvent, as is the next field.
builtin_interfaces/Time arrival
BoundedGoal goal                 # In the base frame and the robot's joint order.
uint32 preview_id                # The preview that it executes, or 0.
