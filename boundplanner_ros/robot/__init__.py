"""The robot: its kinematics, limits and body model, how it is loaded, and its collision checks."""
