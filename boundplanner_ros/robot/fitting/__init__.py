"""Fits spheres to an arm's links, in a time that grows in proportion to their size."""
