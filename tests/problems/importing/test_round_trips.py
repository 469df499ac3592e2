"""What a modelling tool wrote has the optimum that it was given, and no bytes upset a parser.

Set ERD3RO_CASES to a multiple of the few cases that run by default.
"""

import os
import re
import time
from contextlib import suppress
from pathlib import Path

import highspy
import numpy as np
import pyscipopt
import pytest
import scipy.sparse as sp
from writers import DECISIONS, UNCERTAIN, WRITERS, draw, optimum

import erd3ro as er
from erd3ro.problems.importing import read_file

SCALE = int(os.environ.get("ERD3RO_CASES", 1))
FILES = Path(__file__).parent / "files"
SOURCES = [(writer, kind) for writer in WRITERS for kind in ("lp", "mps", "") if kind or writer != "highs"]


def optimum_at(problem, y):
    """Of the problem with one scenario, in the sense in which it was written."""
    A = sp.block_array([[problem.sparse.A, None], [-problem.sparse.h_z, problem.W]])
    cost = problem.offset + optimum(
        np.r_[problem.c, problem.q],
        np.r_[problem.integer, 0 * problem.q],
        np.r_[problem.lower, problem.w_lower],
        np.r_[problem.upper, problem.w_upper],
        A,
        np.r_[problem.A_lower, problem.T @ y + problem.h],
        np.r_[problem.A_upper, problem.h + np.inf],
    )
    return -cost if problem.maximize else cost


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("writer", "kind"), SOURCES)
def test_a_written_model_keeps_its_optimum(tmp_path, writer, kind):
    uncertain = slice(DECISIONS, DECISIONS + UNCERTAIN)
    for seed in range((1 if writer == "linopy" else 8) * SCALE):  # linopy builds a model slowly
        drawn = draw(np.random.default_rng(seed))
        source, variables, told = WRITERS[writer](drawn, tmp_path / f"{seed}.{kind}" if kind else None)
        problem = er.TwoStageProblem.from_model(source, variables[:DECISIONS], variables[uncertain], **told)
        assert optimum_at(problem, drawn.lower[uncertain]) == pytest.approx(drawn.optimum(), abs=1e-4), seed
        assert problem.integer.tolist() == drawn.integer[:DECISIONS].tolist(), seed
        assert problem.constraint_names[0].startswith("row_0"), seed


def our_optimum(path):
    model = read_file(path)
    A = [[row.terms.get((name,), 0) for name in model.variables] for row in model.rows]
    sign, (lower, upper, integer) = (
        -1 if model.maximize else 1,
        zip(*(vars(v).values() for v in model.variables.values()), strict=True),
    )
    c = [sign * model.objective.get((name,), 0) for name in model.variables]
    sides = [row.lower for row in model.rows], [row.upper for row in model.rows]
    return sign * optimum(c, integer, lower, upper, A, *sides) + model.objective.get((), 0)


def scips_optimum(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


def highs_optimum(path):
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 0)
    model.setOptionValue("presolve", "off")
    assert model.readModel(str(path)) != highspy.HighsStatus.kError
    model.run()
    return model.getObjectiveValue()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("writer", "kind"), [source for source in SOURCES if source[1]])
def test_scip_and_highs_read_the_same_model(tmp_path, writer, kind):
    """With plain names, since those two misread the awkward ones."""
    for seed in range((1 if writer == "linopy" else 3) * SCALE):
        drawn = draw(np.random.default_rng([seed, 1]))
        drawn.names = [f"v{i}" for i in range(len(drawn.names))]
        if (writer, kind) == ("pulp", "mps") and drawn.maximize:  # they skip the comment that holds the sense
            drawn.maximize, drawn.c = False, -drawn.c
        path, *_ = WRITERS[writer](drawn, tmp_path / f"{seed}.{kind}")
        ours = pytest.approx(our_optimum(path), abs=1e-4)
        assert (scips_optimum(path), highs_optimum(path)) == (ours, ours), seed


PIECES = [
    *"[]()*^:=<>-+/\\.\n\r\t \0é\x85",
    "nan",
    " 1e999 ",
    " inf ",
    "\nEnd\n",
    "\ngen\n",
    "\nRHS\n",
    " free",
    "'MARKER'",
]


def damaged(content, rng):
    for _ in range(rng.integers(1, 4)):
        at, other = rng.integers(len(content) + 1, size=2)
        piece = PIECES[rng.integers(len(PIECES))].encode()
        new = [piece, piece * 50, rng.bytes(3), content[other : other + 30], b""][rng.integers(5)]
        content = content[:at] + new + content[at + rng.choice([0, 1, 5, 40]) :]
    return content


@pytest.mark.filterwarnings("ignore:Only the first")
@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.filterwarnings("ignore:.*misspelt")
def test_any_bytes_give_a_model_or_an_error_with_the_line(tmp_path, kind):
    rng, path, refused, cases = np.random.default_rng(0), tmp_path / f"fuzzed.{kind}", 0, 400 * SCALE
    samples = [file.read_bytes() for file in sorted(FILES.glob(f"*.{kind}"))]
    samples += [re.sub(rb"(?m)^[\\*].*\n", b"", sample) for sample in samples]  # as if typed
    for case in range(cases):
        path.write_bytes(
            damaged(samples[rng.integers(len(samples))], rng) if case % 20 else rng.bytes(case % 300)
        )
        try:
            read_file(path)
        except ValueError as error:
            assert re.search(r": line \d+: ", str(error)), path.read_bytes()
            refused += 1
        else:
            with suppress(ValueError):
                er.TwoStageProblem.from_model(
                    path, ["price", "stock", "open"], ["demand[north]", "demand[south]"]
                )
    assert 0 < refused < cases


@pytest.mark.parametrize("start", ["Minimize\n", "\\ SCIP STATISTICS\nMinimize\n"])
@pytest.mark.parametrize(
    "piece", ["x * ", "x[", "x(", "x(a)", "[ ", "- ", "1", "1_", "a-", " ", "gen\n", "x >= 1\n"]
)
def test_a_long_repetition_is_read_in_linear_time(tmp_path, start, piece):
    (path := tmp_path / "long.lp").write_text(f"{start} x\nSubject To\n {piece * 10_000}x >= 1\nEnd\n")
    before = time.process_time()
    with suppress(ValueError):
        read_file(path)
    assert time.process_time() - before < 2
