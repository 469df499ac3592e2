"""From a question to a checked solution. Nothing in this folder is public."""
