"""The lifted method, which is our own: summed cuts in a small space in which the cost is convex."""
