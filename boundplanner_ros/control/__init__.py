"""BoundMPC: from a bounded path to verified joint trajectories."""
