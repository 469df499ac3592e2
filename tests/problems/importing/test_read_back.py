"""A reader that loses a term is caught by the tool's own values."""

import numpy as np
import pytest
from writers import DECISIONS, UNCERTAIN, WRITERS, draw

import erd3ro as er
from erd3ro.solvers.written_model import WrittenModel


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("tool", ["gurobipy", "scip", "pyomo", "pulp", "linopy"])
def test_a_lost_term_is_noticed(tool, monkeypatch):
    drawn, add = draw(np.random.default_rng(0)), WrittenModel.add
    drawn.c[0], drawn.A[1, 0] = 0.017, 0.019
    model, variables, _ = WRITERS[tool](drawn, None)
    for lost, where in (0.017, "The objective"), (0.019, "[Cc]onstraint"):

        def careless(self, terms, coefficient, *names, lost=lost):
            add(self, terms, coefficient * (abs(coefficient) != lost), *names)

        monkeypatch.setattr(WrittenModel, "add", careless)
        with pytest.raises(ValueError, match=f"{where}.* could not be read whole"):
            er.TwoStageProblem.from_model(model, variables[:DECISIONS], variables[DECISIONS:][:UNCERTAIN])
