"""Small stand-ins for an instance, without its ball: one to start from, and one that bounds it."""

from dataclasses import replace

import numpy as np

from erd3ro.engine.instance.instance import Instance


def sampled(instance: Instance, count: int) -> Instance:
    """With `count` of the scenarios, spread evenly over their probabilities."""
    chosen = instance.forecast.probabilities.cumsum().searchsorted((np.arange(count) + 0.5) / count)
    return _with(instance, instance.forecast.residuals[chosen])


def averaged(instance: Instance) -> Instance | None:
    """With the mean scenario alone, which costs no more, since H is convex in y (Jensen's inequality).

    None where a support clips scenarios that move with the decision, as their mean is then no scenario.
    """
    residuals, outlook = instance.forecast.residuals, instance.outlook
    if outlook.projected:
        if len(instance.driving):
            return None
        mean, scale, _ = outlook.split(instance.start_moments)
        residuals = (outlook.scenarios(instance.start_moments) - mean) / scale
    return _with(instance, instance.forecast.probabilities[None] @ residuals)


def _with(instance: Instance, residuals: np.ndarray) -> Instance:
    mass, ball = np.full(len(residuals), 1 / len(residuals)), replace(instance.ball, size=0)
    forecast = replace(instance.forecast, residuals=residuals, probabilities=mass)
    return Instance.of(instance.problem, forecast, instance.risk, ball)
