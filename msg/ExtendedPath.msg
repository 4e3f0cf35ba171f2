# A path with bounds or a timing that BoundedPath has no room for. Its copy on the path topic has the epoch 0, so that
# no controller follows it without them. Between the two topics, the order with the later stamp holds.

BoundedPath path
float64[] turn_tolerances  # s: radians that the TCP may turn from the reference in each set, or infinity; or empty.
bool timed                 # Whether each sample is due at start_time + its progress.
float64 start_time         # Seconds after the path's stamp.
float64 extra_clearance 0.003  # Metres beyond the margins that the postures keep; less only where the way is narrow.
