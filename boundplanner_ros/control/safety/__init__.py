"""What decides whether a trajectory may be sent: the verifier, braking, the supervisor and its watchdogs."""
