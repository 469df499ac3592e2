"""The paper's experiments: its case study, Table 1, Figure 1, its claims and its published numbers."""
