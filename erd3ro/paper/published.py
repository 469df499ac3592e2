"""Numbers quoted from the paper, to be shown beside ours and never mixed with them.

Q. Zhu, X. Yu and G. Bayraksan, "Residuals-Based Contextual Distributionally Robust Optimization with
Decision-Dependent Uncertainty: Theoretical Guarantees and Decomposition Algorithm", arXiv 2406.20004v2.
"""

import pandas as pd
from numpy import inf, nan

DIRECT, BENDERS = "Gurobi (quoted)", "Benders (quoted)"
TIME_LIMIT = 3 * 60 * 60

# NaN where the paper has no such row. The counts are out of its five replications.
TABLE1 = pd.DataFrame(
    [
        ("OLS", 1000, DIRECT, -186292, 0.003, 2106, nan, nan),
        ("OLS", 1000, BENDERS, -186280, 0.03011, 6450, nan, nan),
        ("OLS", 2000, DIRECT, -129456, 0.00242, 6730, nan, nan),
        ("OLS", 2000, BENDERS, -129457, 0.00597, 3616, nan, nan),
        ("OLS", 3000, DIRECT, -187615, 219.94, 10800, nan, nan),
        ("OLS", 3000, BENDERS, -215392, 0.01, 5488, nan, nan),
        ("OLS", 4000, DIRECT, -143694, 607.63, 10800, nan, nan),
        ("OLS", 4000, BENDERS, -270851, 7.20, 10647, nan, nan),
        ("kernel", 100, DIRECT, -3367905, inf, 2181, 1, nan),
        ("kernel", 100, BENDERS, -3367893, 0.0034, 35, 0, nan),
        ("kernel", 200, DIRECT, -3053800, 0, 954, 0, nan),
        ("kernel", 200, BENDERS, -3053705, 0, 451, 0, nan),
        ("kernel", 300, DIRECT, -3478859, inf, 4574, 1, nan),
        ("kernel", 300, BENDERS, -3478841, 0.0006, 1806, 0, nan),
        ("kernel", 400, DIRECT, -3244664, inf, 7077, 3, nan),
        ("kernel", 400, BENDERS, -3244652, 0.0008, 4684, 0, nan),
        ("network", 100, DIRECT, -2371330, 0.003, 206, 0, 1),
        ("network", 100, BENDERS, -2371342, 0.004, 38, 0, 1),
        ("network", 200, DIRECT, 5752162, inf, 2608, 1, 0),
        ("network", 200, BENDERS, -2111285, 0.004, 127, 0, 0),
        ("network", 300, DIRECT, 727948, inf, 7080, 3, 4),
        ("network", 300, BENDERS, -2612521, 0.006, 75, 0, 4),
        ("network", 400, DIRECT, 1219342, inf, 8483, 2, 4),
        ("network", 400, BENDERS, -2105438, 0.0029, 116, 0, 4),
    ],
    columns=["regressor", "n", "method", "cost", "gap_percent", "seconds", "infinite_gaps", "unbounded"],
).assign(runs=5, source="quoted")

# Average out-of-sample cost.
FIGURE1 = pd.DataFrame(
    {
        "ER-D3RO-O": [-1056016.909, -1144750.66, -1533715.495, -1397359.333],
        "ER-D3RO-K": [-2538215.099, -2320965.481, -2708484.258, -2458363.703],
        "ER-DRO-O/K": [0.0, 0.0, 0.0, 0.0],
        "ER-DD-SAA-O": [-920676.1494, -996716.6597, -1418437.984, -1044973.463],
        "ER-DD-SAA-K": [-2538054.822, -2217397.424, -2686444.389, -2376120.377],
    },
    index=pd.Index([100, 200, 300, 400], name="n"),
).rename_axis(columns="series")
