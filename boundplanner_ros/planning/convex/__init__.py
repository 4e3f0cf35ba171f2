"""The paper's section II: a route for the tool through a graph of convex sets.

`route` runs Algorithm 1. It builds on `graph` (section II-B), `exploration` (II-C), and `via_points` and `spirals`
(II-D). docs/convex-sets.md lists the function for each equation, and where the code differs from the paper.
"""
