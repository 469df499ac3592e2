"""What is done around a solve: costing a decision, its worst case, and choosing the radius."""
