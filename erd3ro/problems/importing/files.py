"""Open an LP or MPS file, whatever its compression, encoding and line ends, and read it line by line.

The formats are parsed here because SCIP's readers refuse the LP files of gurobipy (brackets in names)
and of Pyomo (its squares), and give no usable error for a malformed file.
"""

import bz2
import codecs
import gzip
import io
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO, Any
from unicodedata import normalize

from erd3ro.problems.importing.lp import read_lp
from erd3ro.problems.importing.mps import read_mps
from erd3ro.solvers.written_model import WrittenModel

READERS = {".lp": read_lp, ".mps": read_mps}
OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}
MOST_BYTES = 500_000_000  # unpacked: some ten million nonzeros, which take gigabytes to hold
CHUNK = 2**18
LOST_NAMES = (
    'Pyomo keeps names only with io_options={"symbolic_solver_labels": True}, and linopy with '
    "explicit_coordinate_names=True. gurobipy and HiGHS drop them all if one holds a space."
)


def read_file(path: Path) -> WrittenModel:
    opener = OPENERS.get(path.suffix.lower())
    reader = READERS.get((path.with_suffix("") if opener else path).suffix.lower())
    if reader is None:
        raise ValueError(f"{path} is not an LP or MPS file. Give one whose name ends in .lp or .mps.")
    with (opener or open)(path, "rb") as file:
        try:
            encoding, start = _survey(file)
            file.seek(start)
            with io.TextIOWrapper(file, encoding, "replace") as text:
                # An accent may be typed as one character or as two, and is the same name either way.
                lines = (normalize("NFC", line.rstrip("\n")) for line in text)
                return replace(reader(lines), hint=LOST_NAMES)
        except (ValueError, OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path}: {error}") from None


def _survey(file: IO[bytes]) -> tuple[str, int]:
    """The text's encoding and where it starts. A file past the limit is refused before any of it is kept."""
    first = chunk = file.read(CHUNK)
    encoding, decoder, size = "utf-8", codecs.getincrementaldecoder("utf-8")(), 0
    while chunk:
        if (size := size + len(chunk)) > MOST_BYTES:
            raise ValueError(
                f"it holds over {MOST_BYTES // 10**6} MB. Write one scenario only, or give the matrices."
            )
        try:
            decoder.decode(chunk)
        except UnicodeDecodeError:  # only names can differ, and the caller's must then match them
            encoding = "latin-1"
        chunk = file.read(CHUNK)
    if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16", 0
    return encoding, len(codecs.BOM_UTF8) if first.startswith(codecs.BOM_UTF8) else 0
