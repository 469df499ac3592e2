"""Digests of all that determines a task's result: its arguments, its function and the code behind it."""

import ast
import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher

import erd3ro_core
from erd3ro_core._moved import current_name

CORE, OUTER = Path(erd3ro_core.__file__).resolve().parent, Path(__file__).resolve().parent.parent
PLOTS = CORE / "plots.py"
PLANNING = {"plan", "Plan"}  # the public names that lead outside the core without an import
LIBRARIES = [
    Path(folder).resolve()
    for folder in (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
]


def package_digest() -> str:
    """The source of both packages as it is on disk now, wherever they are installed."""
    return _digest([*CORE.rglob("*.py"), *OUTER.rglob("*.py")])


def core_digest() -> str:
    """The solving code, which every key covers. The rest counts only for the tasks that import it."""
    return _digest(path for path in CORE.rglob("*.py") if path != PLOTS)


def _digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths):
        digest.update(path.relative_to(CORE.parent).as_posix().encode() + _meaning(path.read_bytes()))
    return digest.hexdigest()


@cache
def _meaning(source: bytes) -> bytes:
    """A digest of Python source, less its comments, docstrings and layout."""
    try:
        tree = ast.parse(source)
    except SyntaxError:  # a file in mid-edit must not stop a study that never loads it
        return hashlib.sha256(source).digest()
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return hashlib.sha256(ast.dump(tree).encode()).digest()


def fingerprint(value: Any) -> tuple[str, str]:
    """A digest of a value, the same in every process, and one of the modules that it reaches."""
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
            for name in _operands(value, "IMPORT_NAME"):
                self._read(name)
            if PLANNING.intersection(value.co_names):
                self._read("erd3ro.planning")
            names = value.co_names, value.co_varnames, value.co_freevars
            return list, (), (value.co_code, value.co_consts, value.co_exceptiontable, names)
        if isinstance(value, frozenset):
            return list, (), sorted(fingerprint(item) for item in value)
        if isinstance(value, ModuleType):
            self._read(value.__name__)
            return list, (), value.__name__
        if hasattr(value, "cache_info") and hasattr(value, "__wrapped__"):
            return list, (), value.__wrapped__
        if isinstance(value, FunctionType | type):
            home = value.__module__
            if home == "__main__" or home not in sys.modules or "<" in value.__qualname__:
                return list, (), _members(value) if isinstance(value, type) else _behaviour(value)
            self._read(home)
        return NotImplemented

    def _read(self, name: str) -> None:
        """Note the source of a module outside the core, and of those that it imports."""
        name = current_name(name)
        if name in self.sources or (path := _own_source(name)) is None:
            return
        source = path.read_bytes()
        if path.suffix != ".py":
            self.sources[name] = source
            return
        self.sources[name] = _meaning(source)
        parent = name.rpartition(".")[0]
        self._read(parent)  # importing a module runs its package too
        package = name if path.stem == "__init__" else parent
        for node in ast.walk(ast.parse(source)):
            if getattr(node, "name" if isinstance(node, ast.alias) else "attr", None) in PLANNING:
                self._read("erd3ro.planning")
            elif isinstance(node, ast.Import):
                for alias in node.names:
                    self._read(alias.name)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                for imported in [base, *(f"{base}.{alias.name}" for alias in node.names)]:
                    self._read(imported)


def _own_source(name: str) -> Path | None:
    """A module's file, unless a library's version or the package's digest already stands for it."""
    top = name.partition(".")[0]
    if top not in (name, CORE.name, OUTER.name) and _is_library(_file(top)):
        return None  # before looking further, which would import it
    path = _file(name)
    if path and (path == PLOTS or path.is_relative_to(OUTER)):
        return path
    return None if _is_library(path) or (path and path.is_relative_to(CORE)) else path


def _file(name: str) -> Path | None:
    with suppress(ImportError, ValueError, AttributeError):
        if name != "__main__" and (spec := find_spec(name)) and spec.has_location:
            return Path(str(spec.origin)).resolve()
    return None


def _is_library(path: Path | None) -> bool:
    return path is not None and any(path.is_relative_to(folder) for folder in LIBRARIES)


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
