# Where the arm shall go: `home` if it is set, else `joint_positions` if there are any, else `pose`.

uint8 EXACT=0            # The whole pose counts.
uint8 FREE_TOOL_AXIS=1   # Any rotation about the TCP's z axis.
uint8 POSITION_ONLY=2    # Any orientation.

geometry_msgs/PoseStamped pose  # Of the TCP. An empty frame is the base frame.
uint8 freedom
float64[] joint_positions       # Radians, or metres for a sliding joint.
string[] joint_names            # Empty: the robot's own order.
bool home
float64 max_tilt                # Radians that the tool may tilt on the way; 0 is no limit.
