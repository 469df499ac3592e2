"""The data of one solve, matched and scaled, and its subproblems."""
