"""The solve behind the picture in docs/methods.md does what that page says of it."""

import runpy

import numpy as np
import pytest


def test_every_round_bounds_the_cost_at_every_price(repository):
    script = runpy.run_path(repository / "docs/images/lifted_bound.py")
    problem, model = script["example"]()
    prices = np.linspace(script["LOWEST_PRICE"], script["HIGHEST_PRICE"], 41)
    costs = np.array([script["least_cost"](problem, model, price) for price in prices])
    first, second, last = script["watch"](problem, model, prices)

    for step in first, second, last:
        ruled_out = np.isnan(step.bounds)
        assert (step.bounds[~ruled_out] <= costs[~ruled_out] + 1e-6).all()
        assert (costs[ruled_out] > step.best_cost).all()
    assert np.isfinite(first.bounds).all() and np.isnan(second.bounds).mean() > 0.75
    assert first.lower_bound < second.lower_bound < last.lower_bound == pytest.approx(last.best_cost)
