# The t control ticks since the previous message.

uint8 IDLE=0       # Nothing had to be commanded.
uint8 SENT=1
uint8 REJECTED=2   # The solver failed or the verifier refused its proposal; a verified trajectory was sent instead.
uint8 DISCARDED=3  # The result came too late and was not sent.

std_msgs/Header header
float64 period       # Seconds.
float64[] starts     # t: seconds after the stamp, so none is above 0.
float64[] durations  # t: wall seconds, conversion and sending included.
uint8[] outcomes     # t
uint8[] late         # t: 1 if the tick ended more than one period after it was due.
