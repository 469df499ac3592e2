"""Turn one deterministic scenario, written in a modelling tool, into a two-stage problem.

LP and MPS files are parsed here because SCIP's readers refuse the LP files of gurobipy (brackets in
names) and of Pyomo (its squares), and give no usable error for a malformed file.
"""

import bz2
import codecs
import gzip
import os
import re
import zlib
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any

from erd3ro.problems.importing.lp import read_lp
from erd3ro.problems.importing.mps import read_mps
from erd3ro.problems.importing.names import find
from erd3ro.problems.importing.stages import split_into_stages
from erd3ro.problems.importing.tidying import remove_auxiliaries
from erd3ro.solvers.model_reader import read_model
from erd3ro.solvers.written_model import WrittenModel

READERS = {".lp": read_lp, ".mps": read_mps}
OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}
MOST_BYTES = 20_000_000  # unpacked: about a million nonzeros, which take a gigabyte to read


def problem_arguments(
    model: Any,
    first_stage: Any,
    uncertain: Any,
    influence: Any = (),
    maximize: bool | None = None,
    constant: float = 0,
) -> dict[str, Any]:
    """The arguments of `TwoStageProblem`. A variable in neither `first_stage` nor `uncertain` is recourse."""
    written = read_file(Path(model)) if isinstance(model, str | os.PathLike) else read_model(model)
    _complete_objective(written, maximize, constant)
    decisions = find("first_stage", first_stage, written)
    entries = find("uncertain", uncertain, written)
    influencing = find("influence", influence, written)
    if not decisions or not entries:
        raise ValueError("first_stage and uncertain must each name at least one variable.")
    for name in decisions.keys() & entries.keys():
        raise ValueError(f"{decisions[name]!r} is in both first_stage and uncertain. List it in one.")
    for name in influencing.keys() - decisions.keys():
        raise ValueError(f"influence names {influencing[name]!r}, which is not in first_stage. Add it there.")
    remove_auxiliaries(written, set(decisions), set(entries))
    return split_into_stages(written, decisions, entries, list(influencing))


def read_file(path: Path) -> WrittenModel:
    opener = OPENERS.get(path.suffix.lower())
    reader = READERS.get((path.with_suffix("") if opener else path).suffix.lower())
    if reader is None:
        raise ValueError(f"{path} is not an LP or MPS file. Give one whose name ends in .lp or .mps.")
    with (opener or open)(path, "rb") as file:
        try:
            if len(content := file.read(MOST_BYTES + 1)) > MOST_BYTES:
                raise ValueError(
                    f"it holds over {MOST_BYTES // 10**6} MB. Write one scenario only, or give the matrices."
                )
            return reader(re.split(r"\r\n?|\n", _decode(content)))  # splitlines() breaks at more than these
        except (ValueError, OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path}: {error}") from None


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:  # only names can differ, and the caller's must then match them
        return content.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _complete_objective(model: WrittenModel, maximize: bool | None, constant: float) -> None:
    if maximize not in (None, True, False):
        raise ValueError(f"maximize is {maximize!r}. Give True or False, or leave the sense to the model.")
    if None not in (maximize, model.maximize) and maximize != model.maximize:
        raise ValueError(f"maximize is {maximize}, but the model states the opposite. Change one of them.")
    if not (isinstance(constant, Real) and isfinite(constant)):
        raise ValueError(f"constant is {constant!r}. Give the finite number that the objective lacks.")
    model.maximize = bool(maximize or model.maximize)
    model.add(model.objective, constant)
