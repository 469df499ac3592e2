"""The blocks of the reformulation (4.4), and each regressor as constraints, for any solver."""
