"""What the extensive form and every master problem start from: z in its set, λ, and the scenarios at z."""

from types import ModuleType

import numpy as np

from erd3ro.engine.builders.regions import Regions
from erd3ro.engine.builders.scenarios import check_embeddable, forecast_constraints, scenario_entries
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.conditioning import widest_span
from erd3ro.engine.instance.domain import Domain
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.lifted_coordinates import DECISION, MULTIPLIER
from erd3ro.solvers.expression import Expression
from erd3ro.solvers.program import Program
from erd3ro.solvers.scaled import Outcome


class Formulation:
    """A program whose `point` is (z, λ), with the regressor f(x, z) written as constraints.

    The paper's methods write each product of variables where it occurs. A `compact` one names it once.
    """

    def __init__(self, progress: Progress, solver: ModuleType, compact: bool = False) -> None:
        self.progress, self.instance = progress, progress.instance
        check_embeddable(progress)
        self.program = Program(solver, name_products=compact, deadline=progress.deadline)
        self.point, rungs = first_stage(self.program, self.instance, progress.lower, progress.upper)
        self.multiplier = self.point[MULTIPLIER]
        products = [self.program.times(self.point[i], self.point[j]) for i, j in self.instance.space.pairs]
        self.monomials = Expression.stack([1, self.point, *products])

        driving, domain = self.instance.driving, self.instance.domain
        ladders = {k: (domain.ladders[i], rungs[i]) for k, i in enumerate(driving) if i in rungs}
        box = progress.lower[driving], progress.upper[driving]
        self.regions = Regions(self.program, self.point[driving], *box, domain.integer[driving], ladders)
        forecast = forecast_constraints(self.instance, self.regions, compact)
        self.regions.link()
        progress.doubt = progress.doubt or self.regions.doubt or widest_span(self.instance).doubt
        self.moments = self.features = forecast.moments
        if self.instance.outlook.projected or not compact:
            self.scenarios = scenario_entries(self.instance, self.program, forecast)
        if self.instance.outlook.projected:
            self.features = Expression.stack([self.scenarios, self.moments[2 * self.instance.d :]])

    def times_factors(self, parts: list[Expression]) -> Expression:
        """Σ factor · part, where the factors are 1 and the decisions in T(z)."""
        pairs = zip(parts, self.instance.space.factors, strict=False)
        return sum(
            (self.program.times(part, self.monomials[factor]) for part, factor in pairs), Expression.of(0)
        )

    def minimize(self, objective: Expression, gap: float) -> tuple[Outcome, np.ndarray | None]:
        """The solver's answer, and its point, cleaned of the solver's tolerances."""
        outcome = self.program.minimize(objective, self.instance.money, gap, self.progress.deadline)
        if outcome.values is None:
            return outcome, None
        point = np.clip(self.point.at(outcome.values), self.progress.lower, self.progress.upper)
        point[self.instance.driving] = self.regions.inside(outcome.values)
        return outcome, self.instance.domain.nearest(point)


def first_stage(
    program: Program, instance: Instance, lower: np.ndarray, upper: np.ndarray
) -> tuple[Expression, dict[int, Expression]]:
    """z ∈ Z and λ ≥ 0, of (4.4c). Returns (z, λ), and the binaries of each ladder's rungs."""
    return decision_set(program, instance.domain, instance.problem.names, lower, upper, instance.units.point)


def decision_set(
    program: Program,
    domain: Domain,
    names: list[str],
    lower: np.ndarray,
    upper: np.ndarray,
    units: np.ndarray,
) -> tuple[Expression, dict[int, Expression]]:
    """The same, for a caller that has no instance."""
    point = program.variables(len(lower), lower, upper, units, domain.integer, [*names, "lambda"])
    program.at_least(0, domain.rows @ Expression.stack([1, point[DECISION]]), domain.row_names)
    rungs = {i: program.binaries(len(values), f"rung of {names[i]}") for i, values in domain.ladders.items()}
    for i, chosen in rungs.items():
        program.equal(chosen.dot(1), 1, [f"one rung of {names[i]}"])
        program.equal(chosen.dot(domain.ladders[i]), point[i], [f"ladder of {names[i]}"])
    return point, rungs
