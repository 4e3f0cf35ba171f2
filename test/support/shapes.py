"""Meshes and clouds of known shapes."""

import numpy as np
import trimesh


def bin_mesh(size=(0.5, 0.4, 0.3), wall=0.01, taper=0.0):
    """One closed, concave mesh: a bin that stands on the origin and narrows by `taper` towards its bottom."""
    x, y, height = size[0] / 2, size[1] / 2, size[2]
    rings = [(taper, 0.0), (0.0, height), (wall, height), (wall + taper, wall)]
    signs = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
    vertices = [(sx * (x - inset), sy * (y - inset), z) for inset, z in rings for sx, sy in signs]
    faces = [(0, 2, 1), (0, 3, 2), (12, 13, 14), (12, 14, 15)]
    for ring in (0, 4, 8):
        for side in range(4):
            a, b = ring + side, ring + (side + 1) % 4
            faces += [(a, b, b + 4), (a, b + 4, a + 4)]
    return trimesh.Trimesh(vertices, faces)


def surface_points(obstacles, count, seed=0):
    """Points (count, 3) spread evenly over the parts of obstacles that are made of boxes."""
    parts = [part for obstacle in obstacles for part in obstacle.placed_parts]
    mesh = trimesh.util.concatenate([trimesh.creation.box(part.shape.size, part.pose.matrix) for part in parts])
    return np.array(trimesh.sample.sample_surface(mesh, count, seed=seed)[0])
