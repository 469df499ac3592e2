"""The parts from which the extensive form and every master problem are built, for any solver."""

from types import ModuleType

import numpy as np
import scipy.sparse as sp

from erd3ro_core.builders import regressors as embeddings
from erd3ro_core.builders.regions import Regions
from erd3ro_core.instance.progress import INTERPOLATED, Search
from erd3ro_core.instance.shape import MOST_TABLE_ROWS, check_embeddable, integer_grid
from erd3ro_core.instance.units import constraint_rows
from erd3ro_core.learning.responses import Affine, Forest, Network
from erd3ro_core.solvers.expression import Expression
from erd3ro_core.solvers.program import Outcome, Program


class Formulation:
    """The point (z, λ), its first-stage constraints, and the regressor embedded as constraints.

    The paper's methods write each product where it occurs. The `lifted` master names it once.
    """

    def __init__(self, search: Search, solver: ModuleType, lifted: bool = False) -> None:
        self.search, self.instance = search, search.instance
        instance, problem, driving = self.instance, self.instance.problem, self.instance.driving
        check_embeddable(instance, search.lower, search.upper)
        self.program = program = Program(solver, name_products=lifted)
        self.integer = np.append(problem.integer, False)
        self.point = program.variables(
            len(search.lower), search.lower, search.upper, instance.units, self.integer
        )
        self.multiplier = self.point[-1]
        products = [program.times(self.point[i], self.point[j]) for i, j in instance.pairs]
        self.monomials = Expression.stack([1, self.point, *products])
        program.at_least(0, constraint_rows(problem) @ self.monomials[: len(search.lower)])

        self.regions = Regions(
            program, self.point[driving], search.lower[driving], search.upper[driving], self.integer[driving]
        )
        self.moments, least, most = self._embed(lifted)
        self.regions.link()
        self.scenarios = self._scenarios(least, most) if instance.projected or not lifted else None
        self.moves = instance.moves if search.radius else instance.moves[:1]

    def times_factors(self, parts: list[Expression]) -> Expression:
        """Σ factor · part."""
        pairs = zip(parts, self.instance.factors, strict=False)
        return sum(
            (self.program.times(part, self.monomials[factor]) for part, factor in pairs), Expression.of(0)
        )

    def moved_points(self) -> Expression:
        """The entries of every point to which a scenario can be moved, in the adversary's order."""
        assert self.scenarios is not None
        moves = np.repeat(self.moves, self.instance.n, axis=0).ravel()
        repeated = self.scenarios[np.tile(np.arange(len(self.scenarios)), len(self.moves))]
        return repeated * np.isnan(moves) + np.nan_to_num(moves)

    def right_hand_sides(
        self, entries: Expression, rows: np.ndarray, homogeneous: bool = False
    ) -> Expression:
        """These rows of T(z) y + h(z), for each y in `entries` in turn."""
        count = len(entries) // self.instance.d
        sides = self.times_factors(
            [sp.kron(sp.eye_array(count), sp.csr_array(T[rows])) @ entries for T in self.instance.T]
        )
        return (
            sides
            if homogeneous
            else sides + (self.instance.h[rows] @ self.monomials)[np.tile(np.arange(len(rows)), count)]
        )

    def recourse_costs(self, entries: Expression, homogeneous: bool = False) -> Expression:
        """A copy of the second stage for each y in `entries`, equation (4.4e), and each copy's cost."""
        instance, recourse, count = self.instance, self.instance.recourse, len(entries) // self.instance.d
        lower, upper = (
            np.where(np.isinf(b) | (not homogeneous), b, 0) for b in (recourse.lower, recourse.upper)
        )
        w = self.program.variables(
            count * len(lower), *(np.tile(a, count) for a in (lower, upper, instance.w_units))
        )
        rows, each = np.flatnonzero(recourse.kept), sp.eye_array(count)
        self.program.at_least(
            sp.kron(each, instance.problem.W[rows]) @ w, self.right_hand_sides(entries, rows, homogeneous)
        )
        return sp.kron(each, sp.csr_array(instance.problem.q[None])) @ w

    def bound_multiplier(self) -> None:
        """The λ, φ, ψ block, equations (4.4b) and (4.4c); CVaR steepens it by the tail's premium."""
        instance = self.instance
        if self.search.radius and len(instance.rays):
            slopes = self.recourse_costs(Expression.of(instance.ray_points[:, :-1]), homogeneous=True)
            self.program.at_least(
                self.multiplier, slopes * ((1 + instance.risk._premium) / instance.ray_lengths)
            )

    def total_cost(self, costs: Expression) -> Expression:
        """The objective, from the recourse cost at each moved point."""
        instance, program = self.instance, self.program
        mass, premium, money, n = (
            instance.forecast.probabilities,
            instance.risk._premium,
            instance.money,
            instance.n,
        )
        threshold = program.variables(1, unit=money) if premium else Expression.of(0)
        if len(self.moves) > 1:
            owner, moves = np.tile(np.arange(n), len(self.moves)), np.repeat(self.moves, n, axis=0).ravel()
            assert self.scenarios is not None
            shifts = self.scenarios[np.tile(np.arange(n * instance.d), len(self.moves))] - np.nan_to_num(
                moves
            )
            signs = np.where(moves == np.tile(instance.forecast.lower, len(owner)), 1, -1) * ~np.isnan(moves)
            distances = sp.kron(sp.eye_array(len(owner)), np.ones((1, instance.d))) @ (shifts * signs)
            net, losses = (
                costs - program.times(distances, self.multiplier),
                program.variables(n, unit=money * (1 + premium)),
            )
            program.at_least(losses[owner], net)
            if premium:
                program.at_least(losses[owner], net + (costs - threshold) * premium)
            risk = losses.dot(mass)
        else:
            risk = costs.dot(mass)
            if premium:
                excess = program.variables(n, 0, unit=money)
                program.at_least(excess, costs - threshold)
                risk = risk + excess.dot(premium * mass)
        first = self.monomials.dot(instance.first_cost)
        if instance.problem.c_zz:  # the solvers want a linear objective
            first, quadratic = program.variables(1, unit=money), first
            program.at_least(first, quadratic)
        return first + risk + threshold * instance.risk.weight + self.multiplier * self.search.radius

    def minimize(self, objective: Expression, gap: float) -> tuple[Outcome, np.ndarray | None]:
        """The solver's answer, and its point, cleaned of the solver's tolerances."""
        outcome = self.program.minimize(objective, self.instance.money, gap, self.search.deadline)
        if outcome.values is None:
            return outcome, None
        point = np.clip(self.point.at(outcome.values), self.search.lower, self.search.upper)
        point[self.integer] = point[self.integer].round()
        point[self.instance.driving] = self.regions.inside(outcome.values)
        return outcome, point

    def _embed(self, lifted: bool) -> tuple[Expression, np.ndarray, np.ndarray]:
        """The mean and scale as expressions, and their ranges."""
        instance, regions, forecast = self.instance, self.regions, self.instance.forecast
        low, high, seen = regions.low, regions.high, np.arange(len(regions.low))
        if (low == high).all():
            return Expression.of(instance.start_moments), instance.start_moments, instance.start_moments
        response, scale = instance.response, instance.start_moments[instance.d :]
        plain = isinstance(response, Affine | Network | Forest) and not forecast.scale_varies
        if not plain and (table := integer_grid(instance, MOST_TABLE_ROWS)) is not None:
            return embeddings.embed_table(*table, regions), table[1].min(axis=0), table[1].max(axis=0)
        if len(seen) == 1 and (lifted and not isinstance(response, Affine) or forecast.scale_varies):
            pieces = forecast.pieces(low[0], high[0])
            self.search.doubt = "" if pieces.exact else INTERPOLATED
            return embeddings.embed_pieces(pieces, regions, 0), *embeddings.pieces_range(pieces)
        with np.errstate(invalid="ignore"):  # an affine mean needs no range unless it is projected
            least, most = embeddings.output_range(response, low, high)
        moments = Expression.stack([embeddings.embed(response, regions, seen), scale])
        return moments, np.append(least, scale), np.append(most, scale)

    def _scenarios(self, least: np.ndarray, most: np.ndarray) -> Expression:
        """Every scenario's entries, projected onto the support."""
        instance, forecast = self.instance, self.instance.forecast
        entry, residuals = np.tile(np.arange(instance.d), instance.n), forecast.residuals.ravel()
        raw = self.moments[entry] + self.moments[instance.d + entry] * residuals
        if not instance.projected:
            return raw
        spread = least[instance.d + entry] * residuals, most[instance.d + entry] * residuals
        low, high = least[entry] + np.minimum(*spread), most[entry] + np.maximum(*spread)
        projected = raw
        for sign, limits in ((-1, forecast.lower), (1, forecast.upper)):
            for j in np.flatnonzero(np.isfinite(limits)):
                cells = j + instance.d * np.argsort(-sign * forecast.residuals[:, j])
                reach = np.sort([sign * (low[cells] - limits[j]), sign * (high[cells] - limits[j])], axis=0)
                beyond, clipped = embeddings.relu(self.program, (raw[cells] - limits[j]) * sign, *reach)
                self.program.at_least(clipped[:-1], clipped[1:])  # scenarios leave the support in order
                projected = projected - beyond.scattered(cells, len(raw)) * sign
        return projected
