"""The second stage, for all scenarios at once."""
