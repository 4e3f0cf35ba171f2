"""Keeping up with a moving world: goals with a velocity, servo streams, and giving way."""
