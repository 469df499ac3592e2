"""The plots show the numbers they are given, and users' names stay text."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import erd3ro as er
from erd3ro.paper.case_study import DEFAULT, CaseStudy
from erd3ro.views import plots


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_map_matches_costs_by_name_and_draws_names_as_text():
    warehouses = pd.DataFrame([[0, 0], [9, 0]], index=[r"$\bad{$", "B"], columns=["east", "north"])
    sites = pd.DataFrame([[5, 5]], index=["S"], columns=["east", "north"])
    ax = plots.network_map(warehouses, sites, pd.DataFrame({"S": [2.0, 7.0]}, index=warehouses.index[::-1]))
    ax.figure.canvas.draw()  # read as mathematics, the first name would raise here
    assert [(line.get_xdata()[0], line.get_linestyle()) for line in ax.lines[:2]] == [(0, ":"), (9, "-")]
    assert [text.get_text() for text in ax.texts[:2]] == ["7", "2"]


def test_convergence_ends_at_the_solutions_gap():
    world = CaseStudy.draw(0)
    model = er.ResidualModel().fit(*world.history(50, 0))
    solution = er.solve(world.problem(), model, DEFAULT.x, radius=10, tol=1e-4)
    (line,) = plots.convergence({"lifted": solution}).lines
    assert line.get_xdata().tolist() == solution.history.iteration.tolist()
    assert np.nanmax(line.get_ydata()) > 1e-4 >= line.get_ydata()[-1] > 0
    with pytest.raises(ValueError, match="iteration"):
        plots.convergence({"lifted": solution}, by="minutes")


def test_residuals_are_drawn_against_the_fit():
    model = er.ResidualModel().fit(None, [2, 2, 4, 4], pd.DataFrame({"$a$": [78, 82, 58, 62]}))
    ax = plots.residuals(model, "$a$")
    assert np.allclose(ax.collections[0].get_offsets(), [[80, -2], [80, 2], [60, -2], [60, 2]])
    assert ax.get_xlabel() == r"fitted \$a\$"
    with pytest.raises(ValueError, match="no outcome 'b'"):
        plots.residuals(model, "b")
