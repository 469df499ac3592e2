"""Digests of all that determines a task's result: its arguments, its function and the code behind it."""

import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher

PACKAGE = Path(__file__).resolve().parent.parent
PRESENTATION = {"cli", "history", "planning", "plots.py"}  # no study's result depends on these
LIBRARIES = [
    Path(folder).resolve()
    for folder in (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
]


def package_digest() -> str:
    """The package's source as it is on disk now, wherever it is installed."""
    files = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    digest = hashlib.sha256()
    for file in files:
        if file.parts[0] not in PRESENTATION:
            digest.update(f"{file.as_posix()}\0{(PACKAGE / file).read_text('utf-8')}\0".encode())
    return digest.hexdigest()


def fingerprint(value: Any) -> tuple[str, str]:
    """A digest of a value, the same in every process, and one of the users' modules that it reaches."""
    hasher = _Hasher()
    digest = hasher.hash(value)
    sources = b"\0".join(source for _, source in sorted(hasher.sources.items()))
    return digest, hashlib.sha256(sources).hexdigest()


class _Hasher(NumpyHasher):
    """joblib's hash knows a function by its name alone. This one follows what the function does."""

    def __init__(self) -> None:
        super().__init__(hash_name="sha256")
        self.sources: dict[str, bytes] = {}

    def reducer_override(self, value: Any) -> Any:
        # A description goes in pickle's state slot, where it may refer back to the value.
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return list, (), (value.co_code, value.co_consts, value.co_exceptiontable, names)
        if isinstance(value, frozenset):
            return list, (), sorted(fingerprint(item) for item in value)
        if isinstance(value, ModuleType):
            self._read(value)
            return list, (), value.__name__
        if hasattr(value, "cache_info") and hasattr(value, "__wrapped__"):
            return list, (), value.__wrapped__
        if isinstance(value, FunctionType | type):
            module = sys.modules.get(value.__module__)
            self._read(module)
            if module is None or module.__name__ == "__main__" or "<" in value.__qualname__:
                return list, (), _members(value) if isinstance(value, type) else _behaviour(value)
        return NotImplemented

    def _read(self, module: ModuleType | None) -> None:
        """Note the source of a user's module, and of those that it imports from."""
        file = getattr(module, "__file__", None)
        if module is None or file is None or module.__name__ in {"__main__", *self.sources}:
            return
        path = Path(file).resolve()
        if path.is_relative_to(PACKAGE):
            if path.relative_to(PACKAGE).parts[0] not in PRESENTATION:
                return
        elif any(path.is_relative_to(folder) for folder in LIBRARIES):
            return
        self.sources[module.__name__] = path.read_bytes()
        for member in list(vars(module).values()):
            if isinstance(member, ModuleType):
                self._read(member)
            elif isinstance(member, FunctionType | type):
                self._read(sys.modules.get(member.__module__))
        for name in _operands(compile(self.sources[module.__name__], file, "exec"), "IMPORT_NAME"):
            self._read(sys.modules.get(name))  # `from settings import RATE` leaves no other trace


def _behaviour(function: FunctionType) -> tuple:
    used = _operands(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
    variables = {name: function.__globals__[name] for name in used if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            variables[name] = cell.cell_contents
    return function.__code__, function.__defaults__, function.__kwdefaults__, variables


def _members(cls: type) -> tuple:
    members = {
        name: getattr(member, "fget", getattr(member, "__func__", getattr(member, "func", member)))
        for name, member in vars(cls).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }
    return cls.__qualname__, cls.__bases__, members


def _operands(code: CodeType, *operations: str) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in operations:
            yield instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _operands(instruction.argval, *operations)
