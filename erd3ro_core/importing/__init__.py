"""Turn one deterministic scenario, written in a modelling tool, into a two-stage problem.

LP and MPS files are parsed here because SCIP's readers refuse the LP files of gurobipy (brackets in
names) and of Pyomo (its squares), and give no usable error for a malformed file.
"""

import bz2
import codecs
import difflib
import gzip
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from erd3ro_core.importing.lp import read_lp
from erd3ro_core.importing.mps import read_mps
from erd3ro_core.importing.stages import split_into_stages
from erd3ro_core.importing.tidying import remove_auxiliaries
from erd3ro_core.solvers.model_reader import DUPLICATE, read_scip_model
from erd3ro_core.solvers.written_model import WrittenModel

READERS = {".lp": read_lp, ".mps": read_mps}
DECOMPRESSORS = {".gz": gzip.decompress, ".bz2": bz2.decompress}


def problem_arguments(model: Any, first_stage: Any, uncertain: Any, influence: Any = ()) -> dict[str, Any]:
    """The arguments of `TwoStageProblem`. A variable in neither `first_stage` nor `uncertain` is recourse."""
    written = _read_file(Path(model)) if isinstance(model, str | os.PathLike) else read_scip_model(model)
    decisions = _find("first_stage", first_stage, written)
    entries = _find("uncertain", uncertain, written)
    influencing = _find("influence", influence, written)
    if not decisions or not entries:
        raise ValueError("first_stage and uncertain must each name at least one variable.")
    for name in decisions.keys() & entries.keys():
        raise ValueError(f"{decisions[name]!r} is in both first_stage and uncertain. List it in one.")
    for name in influencing.keys() - decisions.keys():
        raise ValueError(f"influence names {influencing[name]!r}, which is not in first_stage. Add it there.")
    remove_auxiliaries(written, keep={*decisions, *entries})
    return split_into_stages(written, decisions, entries, [decisions[name] for name in influencing])


def _read_file(path: Path) -> WrittenModel:
    decompress = DECOMPRESSORS.get(path.suffix.lower())
    reader = READERS.get((path.with_suffix("") if decompress else path).suffix.lower())
    if reader is None:
        raise ValueError(f"{path} is not an LP or MPS file. Give one whose name ends in .lp or .mps.")
    content = path.read_bytes()
    try:
        return reader(_decode(decompress(content) if decompress else content).splitlines())
    except (ValueError, OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path}: {error}") from None


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")  # only names can differ, and the caller's must then match them


def _find(argument: str, given: Any, model: WrittenModel) -> dict[str, str]:
    """The model's name for each variable -> the caller's. Writers turn x[a,b] into x(a_b) or x_a_b_."""
    respelt = defaultdict(list)
    for name in model.variables:
        respelt[_letters(name.partition(DUPLICATE)[0])].append(name)
    found: dict[str, str] = {}
    for label in _labels(argument, given):
        in_ascii = label.encode("ascii", "replace").decode()  # Pyomo writes Köln as K_ln
        matches = respelt[_letters(label)] or respelt[_letters(in_ascii)]
        if label in model.variables:
            matches = [label]
        if not matches:
            near = ", ".join(difflib.get_close_matches(label, model.variables, cutoff=0))
            raise ValueError(
                f"{argument} names {label!r}, but the model has no such variable; the nearest are: {near}. "
                'Pyomo keeps names only with io_options={"symbolic_solver_labels": True}, and leaves out '
                "unused variables. gurobipy drops the names from an MPS file if one holds a space or a colon."
            )
        if len(matches) > 1:
            raise ValueError(f"{argument} names {label!r}, which fits several variables. Name them apart.")
        if matches[0] in found:
            raise ValueError(f"{argument} lists {label!r} twice. List each variable once.")
        found[matches[0]] = label
    return found


def _labels(argument: str, given: Any) -> list[str]:
    if given is None or isinstance(given, str):
        return [given] if given else []
    if isinstance(given, Iterable) and not isinstance(given, set | frozenset):
        labels = [getattr(item, "name", item) for item in given]
        if all(isinstance(label, str) for label in labels):
            return [str(label) for label in labels]
    raise TypeError(f"{argument} must be a list of variable names, in the order of your data, not {given!r}.")


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name).strip("_")
