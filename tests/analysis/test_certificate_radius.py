from math import exp, sqrt

import pandas as pd
import pytest

from erd3ro.analysis.certificate_radius import certificate_radius


@pytest.mark.parametrize("x", [[3, 4], {"a": 3, "b": 4}, pd.Series([3, 4])])
def test_a_radius_worked_by_hand(x):
    """With alpha = 4 / e^4 both logarithms are 4: log(4 / alpha), and log(2 c1 / alpha) for c1 = 2."""
    constants = {"covariate_constant": 2, "decision_constant": 14, "estimation_constant": 9}
    radius = certificate_radius(100, 4 * exp(-4), x, **constants, concentration=(2, 5, 3))
    assert radius == pytest.approx(sqrt(64 * 4 / 100) + sqrt(9 * 4 / 100) + (4 / 500) ** (1 / 3))


def test_the_radius_falls_at_its_rate_and_grows_with_confidence():
    assert certificate_radius(400, 0.1) == pytest.approx(certificate_radius(100, 0.1) / 2)
    slow = [certificate_radius(n, 0.1, rate=0.25, concentration=(1, 1, 4)) for n in (100, 1600)]
    assert slow[1] == pytest.approx(slow[0] / 2)
    assert certificate_radius(100, 0.01) > certificate_radius(100, 0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "at least 1"),
        ({"alpha": 1}, "between 0 and 1"),
        ({"x": [float("nan")]}, "NaN"),
        ({"estimation_constant": -1}, "nonnegative"),
        ({"concentration": (1, 0, 2)}, "three positive"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        certificate_radius(**{"n": 10, "alpha": 0.1} | arguments)
