"""The question that a solve answers: a problem, its ball, ready problems, and models from other tools."""
