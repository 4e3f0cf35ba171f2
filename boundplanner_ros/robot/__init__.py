"""Kinematics, limits, the body model, collision checks and inverse kinematics."""
