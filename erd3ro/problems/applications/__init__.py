"""Ready-made problems, one a file."""
