"""Obstacles, scene and problem files, meshes and point clouds."""
