"""What objects show as a cell's last line, and what `help` shows of the functions."""

import inspect
import json
import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor

import erd3ro as er

NAME = "<i>x</i> & $y$"
RNG = np.random.default_rng(4)
X, Z = pd.DataFrame({NAME: RNG.uniform(0, 5, 40)}), pd.DataFrame({"price": RNG.uniform(3, 9, 40)})
Y = (150 - 4 * X[NAME] - 12 * Z.price + RNG.normal(0, 6, 40)).to_frame(NAME)
PROBLEM, MODEL = er.pricing_newsvendor(2, (3, 9), sites=[NAME]), er.ResidualModel().fit(X, Z, Y)
SHOWN = {
    "problem": lambda: PROBLEM,
    "solution": lambda: er.solve(PROBLEM, MODEL, [2]),
    "worst case": lambda: er.worst_case(PROBLEM, MODEL, [2], [6, 70], radius=1, order=np.inf),
    "fit": MODEL.summary,
    "comparison": lambda: er.compare(
        PROBLEM, {NAME: MODEL, "flat": er.ResidualModel(DummyRegressor()).fit(X, Z, Y)}, [2], folds=2
    ),
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def words(thing):
    return " ".join(repr(thing).split())


@pytest.mark.parametrize("kind", SHOWN)
def test_it_fits_a_screen_and_names_stay_text(kind):
    thing = SHOWN[kind]()
    page = Page(thing._repr_html_())
    assert NAME in page.text and "i" not in page.tags and "mathjax_ignore" in thing._repr_html_()
    assert NAME in repr(thing) and len(repr(thing).splitlines()) <= 25
    assert repr(pickle.loads(pickle.dumps(thing))) == repr(thing)


def test_a_problem_shows_its_formulas_in_the_sense_in_which_it_was_written():
    problem = er.TwoStageProblem(
        **{"c": [4, 0], "q": [9], "W": [[1], [-2]], "T": [[1], [0]], "h": [0, -7], "h_z": [[-1, 0], [0, 0]]},
        **{"names": ["stock", "open"], "uncertain_names": ["demand"], "recourse_names": ["rush"]},
        integrality=[0, 1],
        recourse_bounds=(0, 5),
        maximize=True,
    ).constrained({"stock": 1, "open": -50}, upper=0)
    for line in (
        "maximise -4·stock + E[H] subject to stock - 50·open ≤ 0",
        "open 0 ∞ integer",
        "H = max -9·rush subject to rush ≥ demand - stock (row 0) 2·rush ≤ 7 (row 1) 0 ≤ rush ≤ 5",
    ):
        assert line in words(problem)


def test_a_large_problem_is_cut_short_and_a_name_cannot_break_a_line():
    problem = er.pricing_newsvendor(2, (3, 9), sites=[f"a\n\x1b{i}" for i in range(300)], price_per_site=True)
    assert len(repr(problem).splitlines()) < 45 and len(problem._repr_html_()) < 10_000
    assert "592 more rows" in repr(problem) and r"a\n\x1b0" in repr(problem)


def test_a_worst_case_tells_which_scenarios_move_and_how_far():
    model, problem = er.ResidualModel().fit(None, None, [40, 90]), er.pricing_newsvendor(2, (2, 9))
    worst = er.worst_case(problem, model, None, [5, 70], radius=3, order=np.inf)
    move = {"scenario": 0, "probability": 0.5, "distance": 3, "outcome": "demand[0]", "from": 40, "to": 37}
    assert worst.moves.iloc[0].to_dict() == pytest.approx(move | {"cost rise": 15})
    assert "costs -127.5, against -135 on the scenarios" in words(worst)
    assert "the radius is 0" in words(er.worst_case(problem, model, None, [5, 70], radius=0))


def test_a_worst_case_explains_an_impossible_demand():
    worst = er.worst_case(PROBLEM, MODEL, [2], [6, 70], radius=200)
    assert worst.atoms.min() < 0 and "no forecast" in words(worst) and "support=(0, None)" in words(worst)
    assert worst.moves.probability @ worst.moves.distance == pytest.approx(200)


def test_a_tuning_marks_its_choice_even_among_many():
    tuning = er.tune_radius(
        PROBLEM, MODEL, [2], radii=np.arange(15) / 2, rule="coverage", folds=2, coverage=1
    )
    (marked,) = (line for line in repr(tuning).splitlines() if "chosen" in line)
    assert float(marked.split()[0]) == pytest.approx(tuning.radius, abs=1e-3)
    assert "not regressors" in words(tuning) and len(repr(tuning).splitlines()) <= 25


def test_a_fitted_model_shows_its_fit_and_an_unfitted_one_its_settings():
    design = np.column_stack([np.ones(40), X, Z])
    errors = (Y - design @ np.linalg.lstsq(design, Y)[0]).to_numpy()
    row = MODEL.summary().table.loc[NAME]
    assert (row.error, row.lowest) == pytest.approx((errors.std(), errors.min()))
    assert row.r_squared == pytest.approx(1 - errors.var() / Y.to_numpy().var())
    assert "R²" in MODEL._repr_mimebundle_()["text/plain"] and "R²" in MODEL._repr_html_()
    assert repr(MODEL) == er.ResidualModel()._repr_mimebundle_()["text/plain"] == "ResidualModel()"


def test_a_solution_is_strict_json_and_stands_for_its_decision():
    solution = er.solve(PROBLEM, MODEL, [2])
    saved = json.loads(json.dumps(solution.to_dict(), allow_nan=False))
    for z in solution, saved["decisions"]:
        assert er.solve(PROBLEM.fixed(z), MODEL, [2]).cost == pytest.approx(saved["cost"])
    unnamed = er.ResidualModel().fit(X, Z.to_numpy(), Y)
    assert er.evaluate(PROBLEM, solution, unnamed.scenarios([2], solution)) == pytest.approx(solution.cost)

    closed = er.solve(PROBLEM.constrained({"stock": 1}, upper=-1), MODEL, [2])
    saved = json.loads(json.dumps(closed.to_dict(), allow_nan=False))
    assert (saved["status"], saved["decisions"], saved["cost"]) == ("infeasible", None, None)
    with pytest.raises(ValueError, match="no decision"):
        PROBLEM.fixed(closed)


@pytest.mark.parametrize("name", er.__all__)
def test_help_spells_out_no_typing_internals(name):
    public = getattr(er, name)
    methods = inspect.getmembers(public, inspect.isroutine) if inspect.isclass(public) else []
    own = [each for name, each in methods if name[0] != "_" and "erd3ro" in str(each.__module__)]
    assert [each for each in [public, *own] if "numpy._typing" in str(inspect.signature(each))] == []
