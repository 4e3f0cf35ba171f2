"""BoundPlanner: from a goal and a scene to a bounded path."""
