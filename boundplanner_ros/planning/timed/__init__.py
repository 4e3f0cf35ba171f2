"""Timed paths, which say when the arm is to be where: along a moving target, and out of a moving obstacle's way."""
