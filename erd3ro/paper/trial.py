"""One history of a case study, and what each model's decision from it costs out of sample.

ER-D3RO     the robust model, with the radius chosen by leave-one-out
ER-DD-SAA   radius 0
ER-DRO      the robust model, fitted without the price
FI-DD-SAA   radius 0, with the true regression function
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.model_selection import cross_val_predict

import erd3ro as er
from erd3ro.learning import NoPrediction
from erd3ro.paper.case_study import RADII, REGRESSORS, CaseStudy, Setting

BANDWIDTHS = (4, 8, 16, 32, 64)


class Trial:
    """Fits and tuned radii are kept, since they do not depend on the query covariate.

    `subset` is how many of the n points leave-one-out holds out; None means all.
    `order` and `norm` are those of every ball.
    """

    def __init__(
        self,
        case: CaseStudy,
        n: int,
        seed: Sequence[int],
        radii: Sequence[float] = RADII,
        subset: int | None = None,
        order: float = 1,
        norm: float = 1,
    ) -> None:
        self.case, self.radii, self.subset = case, tuple(radii), subset
        self.ball: dict[str, Any] = {"order": order, "norm": norm}
        self.X, self.Z, self.Y = case.history(n, seed)
        self.uncapped = case.problem(price_bounds=(0, np.inf))
        self._models: dict[tuple, er.ResidualModel] = {}
        self._radii: dict[tuple, float] = {}

    def fit(self, regressor: str, sees_price: bool = True, **options: Any) -> er.ResidualModel:
        """`regressor` is one of the paper's three, "truth" or "tuned kernel"."""
        key = (regressor, sees_price, *options.items())
        if key not in self._models:
            makers = REGRESSORS | {"truth": self.case.true_regressor, "tuned kernel": self._tuned_kernel}
            model = er.ResidualModel(makers[regressor](), **options)
            self._models[key] = model.fit(self.X, self.Z if sees_price else None, self.Y)
        return self._models[key]

    def radius(self, regressor: str, setting: Setting, sees_price: bool = True) -> float:
        key = (regressor, sees_price, setting.risk, setting.price_cap)
        if key not in self._radii:
            model = self.fit(regressor, sees_price)
            problem = self.case.problem((0, setting.price_cap))
            tuning = er.tune_radius(
                problem, model, radii=self.radii, risk=setting.risk, subset=self.subset, **self.ball
            )
            self._radii[key] = tuning.radius
        return self._radii[key]

    def cost(
        self, model: er.ResidualModel, setting: Setting, radius: float = 0, capped: bool = True
    ) -> float:
        """The out-of-sample cost of the model's decision; NaN where it has no prediction at any price.

        An unbounded run costs 0, as in the paper: at an infinite price nothing is made or sold.
        """
        problem = self.case.problem((0, setting.price_cap if capped else np.inf))
        try:
            solution = er.solve(problem, model, setting.x, radius=radius, risk=setting.risk, **self.ball)
        except NoPrediction:
            return np.nan
        if solution.status == "unbounded":
            return 0.0
        if solution.status != "optimal" or solution.z is None:
            raise RuntimeError(f"A solve without a time limit ended as {solution.status}. {solution.message}")
        return self.case.out_of_sample_cost(solution.z, setting, self.uncapped)

    def is_unbounded(self, model: er.ResidualModel, setting: Setting, radius: float) -> bool:
        """Whether the model's cost falls without limit once the cap on the price is lifted."""
        try:
            solution = er.solve(
                self.uncapped, model, setting.x, radius=radius, risk=setting.risk, **self.ball
            )
        except NoPrediction:
            return False
        return solution.status == "unbounded"

    def compare(self, regressor: str, setting: Setting) -> dict[str, float]:
        """The three models of the paper's Figure 1, named as there: ER-D3RO-O is ER-D3RO with OLS."""
        model, letter = self.fit(regressor), regressor[0].upper()
        return {
            f"ER-D3RO-{letter}": self.cost(model, setting, self.radius(regressor, setting)),
            f"ER-DD-SAA-{letter}": self.cost(model, setting),
            f"ER-DRO-{letter}": self._cost_ignoring_price(regressor, setting),
        }

    def costs(self, setting: Setting) -> dict[str, float]:
        """Every model with OLS and with the kernel, and the least cost that any decision has."""
        return {
            **self.compare("OLS", setting),
            **self.compare("kernel", setting),
            "FI-DD-SAA": self.cost(self.fit("truth"), setting),
            "true optimum": self.case.true_optimum(setting).cost,
        }

    def _cost_ignoring_price(self, regressor: str, setting: Setting) -> float:
        model = self.fit(regressor, sees_price=False)
        # The cost grows with the radius, so if the largest is unbounded there is nothing to choose.
        if self.is_unbounded(model, setting, max(self.radii)):
            return 0.0
        if np.isnan(model.predict([setting.x])).any():
            return np.nan
        return self.cost(model, setting, self.radius(regressor, setting, sees_price=False), capped=False)

    def _tuned_kernel(self) -> er.KernelRegression:
        """The bandwidth with the least 5-fold squared error. An empty window predicts the mean demand."""

        def error(kernel: er.KernelRegression) -> float:
            predicted = cross_val_predict(kernel, np.c_[self.X, self.Z], self.Y)
            return np.square(np.where(np.isnan(predicted), self.Y.mean(axis=0), predicted) - self.Y).mean()

        return min((er.KernelRegression(bandwidth=bandwidth) for bandwidth in BANDWIDTHS), key=error)
