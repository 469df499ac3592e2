"""The ways to solve a two-stage problem. `solve.py` chooses among them."""
