"""The data of one solve, matched and scaled; the cuts that a decision yields; the progress so far."""
