"""The radius of the paper's finite sample certificate theorem:

    ξ_n(α, x) = κ_n(α/4, x) + κ_n(α/4) + (log(2 c₁ / α) / (c₂ n))^(1/c₃)

The first two terms bound the regression's error at x and on its own data. The third bounds the
Wasserstein distance between n true errors and their distribution.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import inf, log, sqrt

import numpy as np

from erd3ro.arguments import Covariates
from erd3ro.learning.tables import NUMBER, as_floats


def certificate_radius(
    n: int,
    alpha: float,
    x: Covariates = None,
    *,
    covariate_constant: float = 1.0,
    decision_constant: float = 1.0,
    estimation_constant: float = 1.0,
    concentration: Sequence[float] = (1.0, 1.0, 2.0),
    rate: float = 0.5,
) -> float:
    """The radius at which the optimal cost bounds its decision's true cost with probability 1 - alpha.

    The guarantee holds only with constants that are valid for the data; the defaults give its shape.
    With C₁, C₃, C₂ the covariate, decision and estimation constants, and t = log(1/α) / n,

        κ_n(α, x) = sqrt(C₁ ‖x‖² + C₃) · t^rate,    κ_n(α) = sqrt(C₂) · t^rate.

    Parameters
    ----------
    n : int
        The number of observations.
    alpha : float
        The chance that the promise may fail, between 0 and 1.
    x : sequence or mapping, optional
        The covariates at which the decision is taken.
    covariate_constant, decision_constant, estimation_constant : float
        C₁, C₃ and C₂ above. They scale the regression's error.
    concentration : (float, float, float)
        (c₁, c₂, c₃) in  P(distance ≥ κ) ≤ c₁ exp(-c₂ n κ^c₃),  where the distance is that between n true
        errors and their distribution.
    rate : float
        How fast the regression converges: 1/2 for OLS and the lasso, and less for nonparametric regressors.

    Returns
    -------
    float
        A radius to give to `solve`.

    Examples
    --------
    >>> round(er.certificate_radius(100, alpha=0.05, x=[1, 2]), 3)
    0.914
    """
    if not (isinstance(n, NUMBER) and 1 <= n < inf):
        raise ValueError(f"n is the number of observations and must be at least 1, not {n!r}.")
    if not (isinstance(alpha, NUMBER) and 0 < alpha < 1):
        raise ValueError(f"alpha must lie strictly between 0 and 1, not {alpha!r}. For 95% use alpha=0.05.")
    if (as_floats([covariate_constant, decision_constant, estimation_constant], "A constant") < 0).any():
        raise ValueError("covariate_constant, decision_constant and estimation_constant must be nonnegative.")
    if np.shape(concentration) != (3,) or (as_floats([*concentration, rate], "A constant") <= 0).any():
        raise ValueError("concentration must be three positive numbers (c1, c2, c3), and rate positive.")
    covariates = as_floats(list(x.values()) if isinstance(x, Mapping) else () if x is None else x, "x")
    c1, c2, c3 = concentration
    prediction = sqrt(covariate_constant * np.sum(covariates**2) + decision_constant)
    regression = (prediction + sqrt(estimation_constant)) * (log(4 / alpha) / n) ** rate
    return float(regression + (max(log(2 * c1 / alpha), 0) / (c2 * n)) ** (1 / c3))
