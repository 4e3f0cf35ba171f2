"""The paper's section II: a route for the tool through a graph of convex sets."""
