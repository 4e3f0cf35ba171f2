"""The parts of the MPC node."""
