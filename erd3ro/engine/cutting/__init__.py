"""Cutting planes: the cost and cuts of a point, the LP that holds them, and the bounds so far."""
