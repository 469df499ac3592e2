"""Each regressor's constraints allow its own prediction, and nothing else."""

import numpy as np
import pytest
from brute_force import REGRESSORS, market

import erd3ro as er
from erd3ro.engine.builders.regions import Regions
from erd3ro.engine.builders.regressors import embed, output_range
from erd3ro.solvers import backend
from erd3ro.solvers.program import Program

CASES = [(name, prices) for name in REGRESSORS for prices in (1, 2) if (name, prices) != ("neighbours", 2)]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name, prices", [*CASES, ("torch", 1), ("torch", 2)])
@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_an_embedding_is_predict(name, prices, solver):
    X, Z, Y = market(0, prices=prices)[1]
    model = er.ResidualModel(REGRESSORS.get(name, er.ReluNetwork(max_iter=30))).fit(X, Z, Y)
    low, high = np.zeros(prices), np.full(prices, 10.0)
    response = model.forecast([1]).response(low, high)
    least, most = output_range(response, low, high)
    for z, sign in zip(Z[:4] + 0.123, [1, -1, 1, -1], strict=True):
        program = Program(backend(solver))
        regions = Regions(program, program.variables(prices, low, high), low, high, np.zeros(prices, bool))
        prediction = embed(response, regions, np.arange(prices))
        regions.link()
        program.equal(regions.z, z)
        outcome = program.minimize(prediction.dot(sign), 1, gap=1e-7, deadline=np.inf)
        expected = model.predict([[1]], [z])[0]
        assert prediction.at(outcome.values) == pytest.approx(expected, rel=1e-5)
        assert (least <= expected + 1e-9).all() and (expected <= most + 1e-9).all()
