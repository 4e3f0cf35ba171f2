"""Poses, convex bodies, distances, ellipsoids and free-space sets."""
