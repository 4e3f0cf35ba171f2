"""The convex decomposition of triangle meshes."""
