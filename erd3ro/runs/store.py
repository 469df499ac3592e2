"""Finished tasks on disk, one file each.

An entry is the line `erd3ro-task FORMAT CHECKSUM` and then the pickled value. The checksum covers the
key too, so a file that is cut short, altered or renamed counts as missing.
"""

import hashlib
import os
import pickle
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FORMAT = 1


def write_atomically(path: Path, content: bytes) -> None:
    """Readers see the old file or the whole new one, whoever else writes and whenever we are killed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@dataclass(frozen=True)
class Store:
    folder: Path

    def save(self, key: str, pickled: bytes) -> None:
        write_atomically(self.folder / f"{key}.task", _header(key, pickled) + b"\n" + pickled)

    def load(self, key: str) -> Any:
        """The saved value; KeyError if there is none or it is damaged."""
        try:
            header, _, pickled = (self.folder / f"{key}.task").read_bytes().partition(b"\n")
            if header == _header(key, pickled):
                return pickle.loads(pickled)
        except (OSError, pickle.UnpicklingError, ImportError, AttributeError) as error:
            raise KeyError(key) from error
        raise KeyError(key)


def _header(key: str, pickled: bytes) -> bytes:
    return f"erd3ro-task {FORMAT} {hashlib.sha256(key.encode() + pickled).hexdigest()}".encode()
