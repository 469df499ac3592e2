"""The two-stage problem, equations (4.1) and (4.2) of the paper.

    min over z   c·z + risk of H(z, Y)
    H(z, y) = min over w of  q·w   subject to   W w ≥ T(z) y + h(z)

with T(z) = T + Σ z_i T_z[i] and h(z) = h + h_z z + Σ z_i z_j h_zz[i, j]. The products in h go one
step past the paper: they are what lost sales need.
"""

from __future__ import annotations

import difflib
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from erd3ro.display import Block, Displayed
from erd3ro.problems import checking
from erd3ro.problems.checking import Constraints, DenseValues, Limits, Matrix, finite_array, frozen, nonzeros
from erd3ro.problems.description import describe
from erd3ro.problems.revalidation import Remade

if TYPE_CHECKING:
    from erd3ro.solution import Solution

Decision = int | str  # a position in z, or a name
Pair = tuple[int, int]


class Nonzeros(NamedTuple):
    """The large matrices as they are stored. The problem's attributes of these names are dense."""

    T: sp.coo_array
    T_z: dict[int, sp.coo_array]
    h_z: sp.coo_array
    h_zz: dict[Pair, sp.coo_array]
    A: sp.coo_array


class TwoStageProblem(Remade, Displayed):
    """A two-stage problem whose uncertainty `y` may depend on the first-stage decision `z`.

    The first stage chooses `z`. Then `y` is revealed, and the second stage chooses the recourse `w`::

        minimise   c·z + risk of H(z, Y)
        H(z, y) =  min q·w   subject to   W w ≥ T(z) y + h(z)

    It is often easier to write one scenario in a modelling tool, and read it with `from_model`. As the last
    line of a notebook's cell, a problem shows its formulas by name, with the mean E[H] as the risk.

    Parameters
    ----------
    c, q, W, T, h : array_like
        As above, and as in (4.1) and (4.2) of the paper. Matrices may be dense or sparse.
    T_z : mapping of decision to matrix, optional
        How T moves with the decisions: T(z) = T + Σ z[i] T_z[i]. A decision is a name or a position.
    h_z : matrix, optional
        How h moves with the decisions: h(z) = h + h_z z.
    h_zz : mapping of a pair of decisions to a vector, optional
        Adds z[i] z[j] h_zz[i, j] to h(z). Lost sales need such a product of price and stock.
    c_zz : mapping of a pair of decisions to a number, optional
        Products of decisions in the first-stage cost.
    offset : float
        A constant in the first-stage cost.
    bounds, constraints, integrality : optional
        The allowed decisions, as in `scipy.optimize.milp`. So z ≥ 0 by default.
    influence : sequence of decisions
        The decisions that move the uncertainty: the columns of the regression's Z.
    recourse_bounds : (lower, upper), optional
        Bounds on w, which is otherwise free.
    names, uncertain_names, recourse_names : sequence of str, optional
        Names for the entries of z, y and w.
    row_names, constraint_names : sequence of str, optional
        Names for the rows of W, and of `constraints`.
    maximize : bool
        Makes `Solution.objective` the negated cost. The data always describe a minimisation.

    Examples
    --------
    Stock costs 4 a unit, and a rush order for the demand that it leaves unmet costs 9:

    >>> problem = er.TwoStageProblem(
    ...     c=[4], q=[9], W=[[1]], T=[[1]], h=[0], h_z=[[-1]], recourse_bounds=(0, None), names=["stock"]
    ... )
    >>> er.evaluate(problem, {"stock": 50}, [[40], [60]])
    245.0
    """

    def __init__(
        self,
        *,
        c: ArrayLike,
        q: ArrayLike,
        W: Matrix,
        T: Matrix,
        h: ArrayLike,
        T_z: Mapping[Any, Matrix] | Sequence[Matrix | None] | None = None,
        h_z: Matrix | None = None,
        h_zz: Mapping[Any, Matrix] | None = None,
        c_zz: Mapping[Any, float] | None = None,
        offset: float = 0.0,
        bounds: Limits | None = None,
        constraints: Constraints | None = None,
        integrality: ArrayLike | None = None,
        influence: Sequence[Decision] = (),
        recourse_bounds: Limits | None = None,
        names: Sequence[str] | None = None,
        uncertain_names: Sequence[str] | None = None,
        recourse_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        maximize: bool = False,
    ) -> None:
        self.c, self.q = finite_array("c", c, (None,)), finite_array("q", q, (None,))
        self.W = nonzeros("W", W, (None, len(self.q))).tocsr()
        frozen(self.W.data)
        size, rows = len(self.c), self.W.shape[0]
        T, self.h = nonzeros("T", T, (rows, None)), finite_array("h", h, (rows,))
        if not (size and rows and len(self.q) and T.shape[1]):
            raise ValueError("c, q, W and T must not be empty: give each stage a variable and y an entry.")
        A, sides = checking.read_constraints(constraints, size)

        named = checking.read_names
        self.names = named("names", names, size, "z[{}]")
        self.uncertain_names = named("uncertain_names", uncertain_names, T.shape[1], "y[{}]")
        self.recourse_names = named("recourse_names", recourse_names, len(self.q), "w[{}]")
        self.row_names = named("row_names", row_names, rows, "row {}")
        self.constraint_names = named("constraint_names", constraint_names, A.shape[0], "constraint {}")

        slices = T_z.items() if isinstance(T_z, Mapping) else enumerate(() if T_z is None else T_z)
        given = {self.index(i): nonzeros(f"T_z[{i}]", T_i, T.shape) for i, T_i in slices if T_i is not None}
        self.sparse = Nonzeros(
            T=T,
            T_z={i: T_i for i, T_i in given.items() if T_i.nnz},
            h_z=sp.coo_array((rows, size)) if h_z is None else nonzeros("h_z", h_z, (rows, size)),
            h_zz=self._products("h_zz", h_zz, lambda name, vector: nonzeros(name, vector, (rows,))),
            A=A,
        )
        self.T_z, self.h_zz = DenseValues(self.sparse.T_z), DenseValues(self.sparse.h_zz)
        self.c_zz = MappingProxyType(self._products("c_zz", c_zz, lambda name, v: finite_array(name, v, ())))
        self.offset, self.maximize = float(finite_array("offset", offset, ())), bool(maximize)

        limits = checking.read_bounds
        self.lower, self.upper = limits("bounds", (0, None) if bounds is None else bounds, self.names)
        free = (None, None) if recourse_bounds is None else recourse_bounds
        self.w_lower, self.w_upper = limits("recourse_bounds", free, self.recourse_names)
        self.A_lower, self.A_upper = limits("constraints", sides, self.constraint_names)
        self.integer = checking.read_integrality(integrality, size)
        self.influence = tuple(self.index(i) for i in np.atleast_1d(np.array(influence, dtype=object)))
        if len(set(self.influence)) < len(self.influence):
            raise ValueError(f"influence lists a decision twice: {influence!r}. List each once.")
        self.ladders: Mapping[int, np.ndarray] = {}  # set by `among`
        self.pooled = threading.local()  # the second stage in the form that solves use. It is set last.

    @classmethod
    def from_model(
        cls,
        model: Any,
        first_stage: Any,
        uncertain: Any,
        influence: Any = (),
        *,
        maximize: bool | None = None,
        constant: float = 0,
    ) -> TwoStageProblem:
        """Build a problem from one deterministic scenario that you wrote in a modelling tool.

        You say which variables are decided now and which are revealed afterwards. Every other variable
        is recourse. Your model is not changed.

        Parameters
        ----------
        model : model or path
            A Pyomo, PuLP, linopy, gurobipy or PySCIPOpt model, or the path of an LP or MPS file.
        first_stage : names or variables
            What is decided now, in the order of ``solution.z``. Give a name, a variable, a whole family
            such as ``"stock"`` for every ``stock[...]``, or a list of these. They may be integer.
        uncertain : names or variables
            What is revealed afterwards, in the order of the columns of ``Y``. In a Pyomo model these may
            also be mutable parameters.
        influence : names or variables, optional
            The first-stage decisions that move the uncertainty, in the order of the columns of ``Z``.
        maximize : bool, optional
            The sense of an MPS file that states none. Leave it out for a file written by JuMP, which has
            already negated a maximised objective.
        constant : float, default 0
            A number to add to the objective. linopy models and PuLP's files cannot hold one.

        Returns
        -------
        TwoStageProblem
            The problem, with your names for its variables and rows.

        Raises
        ------
        ValueError
            If a name could mean two things, or if any part of the model cannot be read as a two-stage
            problem with linear, continuous recourse. The message names that part.

        Examples
        --------
        >>> from pyscipopt import Model
        >>> m = Model()
        >>> stock, demand = m.addMatrixVar(2, "stock", obj=4), m.addMatrixVar(2, "demand")
        >>> _ = m.addMatrixCons(stock + m.addMatrixVar(2, "rush", obj=9) >= demand)
        >>> er.TwoStageProblem.from_model(m, "stock", demand).names
        ['stock_0', 'stock_1']
        """
        from erd3ro.problems.importing import problem_arguments

        return cls(**problem_arguments(model, first_stage, uncertain, influence, maximize, constant))

    def fixed(self, decisions: Mapping[Any, float] | Solution) -> TwoStageProblem:
        """A copy in which some decisions are held at given values, whatever their bounds or listed values.

        Parameters
        ----------
        decisions : mapping or Solution
            A value for each decision to hold, by name or position. "stock" stands for every "stock[...]".
            A solution holds all the decisions.

        Returns
        -------
        TwoStageProblem

        Examples
        --------
        >>> er.pricing_newsvendor(2, (2, 9)).fixed({"price": 5}).upper
        array([ 5., inf])
        """
        lower, upper, ladders = self.lower.copy(), self.upper.copy(), dict(self.ladders)
        if hasattr(decisions, "_by_name"):  # a solution, which is defined in a later layer
            decisions = decisions._by_name()
        for name, value in checking.items("fixed", decisions, '{"price": 5}'):
            for i in self._family(name):
                lower[i] = upper[i] = finite_array(self.names[i], value, ())
                ladders.pop(i, None)
        return self._with(lower=frozen(lower), upper=frozen(upper), ladders=ladders)

    def among(self, ladders: Mapping[Any, ArrayLike]) -> TwoStageProblem:
        """A copy in which some decisions take only listed values, such as a shop's price points.

        Each listed value goes through the regressor's own `predict()`, so any regressor is solved exactly
        if the lists make at most 100,000 combinations.

        Parameters
        ----------
        ladders : mapping
            The allowed values of each such decision, by name or position. "price" stands for every
            "price[...]". Values outside its bounds, or not on a list given earlier, are left out.

        Returns
        -------
        TwoStageProblem

        Examples
        --------
        >>> model = er.ResidualModel().fit(None, [2, 4, 6, 8], [80, 60, 40, 20])
        >>> problem = er.pricing_newsvendor(2, (2, 9)).among({"price": [3.99, 4.99, 6.49]})
        >>> float(er.solve(problem, model).z[0])
        6.49
        """
        listed = dict(self.ladders)
        for name, values in checking.items("among", ladders, '{"price": [4.99, 5.99]}'):
            values = sorted(values) if isinstance(values, set | frozenset) else np.atleast_1d(values)
            rungs = np.unique(finite_array(f"The list of values for {name}", values, (None,)))
            for i in self._family(name):
                listed[i] = frozen(np.intersect1d(listed.get(i, rungs), rungs))
        twin = self._with(ladders=listed)
        for i in listed:
            twin.rungs(i)  # raises if none is left
        return twin

    def constrained(
        self, terms: Mapping[Any, float], lower: float | None = None, upper: float | None = None
    ) -> TwoStageProblem:
        """A copy with one more first-stage row:  lower ≤ Σ coefficient · decision ≤ upper.

        Parameters
        ----------
        terms : mapping
            The coefficient of each decision, by name or position. "stock" stands for every "stock[...]".
        lower, upper : float, optional
            The limits. Leave out a side that has none.

        Returns
        -------
        TwoStageProblem

        Examples
        --------
        >>> er.pricing_newsvendor(2, (2, 9), sites=2).constrained({"stock": 2}, upper=100).A
        array([[0., 2., 2.]])
        """
        if not terms or lower is None and upper is None:
            raise ValueError('A row needs terms and a limit, as in constrained({"stock": 2}, upper=100).')
        row = np.zeros(len(self.c))
        for name, coefficient in checking.items("constrained", terms, '{"stock": 2}'):
            row[self._family(name)] += finite_array(f"The coefficient of {name}", coefficient, ())
        label = f"constraint {len(self.A_lower)} on {', '.join(map(str, terms))}"
        low, high = checking.read_bounds("lower and upper", (lower, upper), [label])
        return self._with(
            sparse=self.sparse._replace(A=sp.vstack([self.sparse.A, sp.coo_array(row[None])], format="coo")),
            A_lower=frozen(np.append(self.A_lower, low)),
            A_upper=frozen(np.append(self.A_upper, high)),
            constraint_names=[*self.constraint_names, label],
        )

    def rungs(self, i: int) -> np.ndarray:
        """The values on the ladder of decision i that its bounds and integrality allow."""
        values = self.ladders[i]
        allowed = (
            (self.lower[i] <= values) & (values <= self.upper[i]) & ~(self.integer[i] & (values % 1 != 0))
        )
        if not allowed.any():
            raise ValueError(
                f"{self.names[i]} can take none of the values {values.tolist()}: it is "
                f"{'an integer ' * bool(self.integer[i])}from {self.lower[i]:g} to {self.upper[i]:g}. "
                "List others."
            )
        return values[allowed]

    def index(self, decision: Decision) -> int:
        """The position in z of a decision that is given by name or position."""
        if isinstance(decision, int | np.integer) and 0 <= decision < len(self.names):
            return int(decision)
        if isinstance(decision, str) and decision in self.names:
            return self.names.index(decision)
        near = difflib.get_close_matches(str(decision), self.names, cutoff=0)
        raise ValueError(
            f"There is no decision {decision!r}. Use a position from 0 to {len(self.names) - 1}, "
            f"or a name such as {', '.join(near)}."
        )

    @cached_property
    def T(self) -> np.ndarray:
        return frozen(self.sparse.T.toarray())

    @cached_property
    def h_z(self) -> np.ndarray:
        return frozen(self.sparse.h_z.toarray())

    @cached_property
    def A(self) -> np.ndarray:
        return frozen(self.sparse.A.toarray())

    def _family(self, name: Decision) -> list[int]:
        """The decision's position, or those of "stock[...]" for "stock"."""
        if not isinstance(name, str) or name in self.names:
            return [self.index(name)]
        return [i for i, own in enumerate(self.names) if own.startswith(f"{name}[")] or [self.index(name)]

    def _with(self, **first_stage: Any) -> TwoStageProblem:
        """A copy with another set of decisions. It has the same second stage, and shares that."""
        twin = object.__new__(type(self))
        vars(twin).update({name: value for name, value in vars(self).items() if name != "A"}, **first_stage)
        return twin

    def _products(self, name: str, terms: Mapping | None, read: Callable[[str, Any], Any]) -> dict[Pair, Any]:
        merged: dict[Pair, Any] = {}
        for pair, coefficient in (terms or {}).items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ValueError(f"{name} has the key {pair!r}. Its keys are pairs (i, j) of decisions.")
            i, j = sorted(map(self.index, pair))
            term = read(f"{name}[{pair}]", coefficient)
            merged[i, j] = read(name, merged[i, j] + term) if (i, j) in merged else term
        return {pair: coefficient for pair, coefficient in merged.items() if abs(coefficient).sum()}

    def _blocks(self) -> list[Block]:
        return describe(self)


def without_costs(problem: TwoStageProblem) -> TwoStageProblem:
    """The same constraints, under which every feasible decision is optimal."""
    twin, costs = (
        object.__new__(TwoStageProblem),
        {"c": 0 * problem.c, "q": 0 * problem.q, "c_zz": {}, "offset": 0},
    )
    twin.__setstate__(problem.__getstate__() | costs)
    return twin
