# A goal with all its keys: the preview `preview_id` if that is set, else `home`, else `joint_positions`, else `pose`.

uint8 EXACT=0            # The whole pose counts.
uint8 FREE_TOOL_AXIS=1   # Any rotation about the TCP's z axis.
uint8 POSITION_ONLY=2    # Any orientation.

string FREE="free"
string LINE="line"       # The TCP keeps to straight lines, and turns evenly.

# As in MotionGoal.
geometry_msgs/PoseStamped pose
uint8 freedom
float64[] joint_positions
string[] joint_names
bool home
float64 max_tilt

# These go with `pose` only. Poses and the velocity are in its frame.
string path "free"
geometry_msgs/Pose[] via        # Passed without a stop.
float64 tolerance 0.001         # Metres that the TCP may be from a line or a via pose.
float64 approach                # Metres at the end, straight along the goal's tool axis.
float64 retreat                 # Metres at the start, straight back along the tool axis.
geometry_msgs/Vector3 velocity  # m/s at which the goal moves.
float64 duration                # Seconds for which it moves; 0 is until another goal takes its place.
float64[] elbow                 # The elbow angle in radians, or empty for any.
float64[] posture               # Preferred joint positions, in the order of `joint_names`; or empty.

uint32 preview_id               # Executes that preview. No other field may be set.
