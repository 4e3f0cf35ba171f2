"""The methods that the paper compares itself with. They need the `benchmark` extra."""
