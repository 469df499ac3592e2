"""Digests of all that determines a task's result: its arguments, its function and the code behind it."""

import ast
import dis
import hashlib
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module, metadata
from importlib.util import find_spec, resolve_name
from operator import attrgetter
from pathlib import Path
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import cloudpickle

import erd3ro_core
from erd3ro.runs.values import IMMUTABLE, content
from erd3ro_core._moved import current_name

CORE, LIBRARY = Path(erd3ro_core.__file__).resolve().parent, Path(__file__).resolve().parent.parent
# These folders count only for the tasks that import them. The rest is the solving code.
ON_DEMAND = [LIBRARY / name for name in ("cli", "history", "paper", "planning", "runs", "views")]
PLANNING = {"plan", "Plan"}  # the public names that lead to such a folder without an import
CACHED: Any = type(cache(len))
HEAP_TYPE = 1 << 9  # the flag of a class that was not compiled into Python or a library
LIBRARIES = [
    Path(folder).resolve()
    for folder in (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
]


def package_digest() -> str:
    """The source of both packages as it is on disk now, wherever they are installed."""
    return _digest(_files())


def core_digest() -> str:
    """The solving code, which every key covers. The rest counts only for the tasks that import it."""
    return _digest(path for path in _files() if not _on_demand(path))


def _files() -> list[Path]:
    return [*CORE.rglob("*.py"), *LIBRARY.rglob("*.py")]


def _on_demand(path: Path) -> bool:
    return any(path.is_relative_to(folder) for folder in ON_DEMAND)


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
    hasher.dump(value)
    sources = b"\0".join(source for _, source in sorted(hasher.sources.items()))
    return hasher.digest.hexdigest(), hashlib.sha256(sources).hexdigest()


class _Hasher(pickle._Pickler):  # the pickler in Python, whose memo can be steered
    """A digest of the pickle that a task would get, with what a function does in place of its name."""

    dispatch_table = cloudpickle.Pickler.dispatch_table

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.sources: dict[str, bytes] = {}
        super().__init__(SimpleNamespace(write=self.digest.update), protocol=3)

    def memoize(self, value: Any) -> None:
        """Whether two equal values are one object matters only if they can change."""
        if not isinstance(value, IMMUTABLE):
            super().memoize(value)  # type: ignore[misc]

    def reducer_override(self, value: Any) -> Any:
        description = self._describe(value)
        # It goes in pickle's state slot, where it may refer back to the value.
        return NotImplemented if description is None else (list, (), (type(value).__name__, description))

    def _describe(self, value: Any) -> Any:
        """What stands for a value whose own pickle says too little, or too much."""
        if isinstance(value, CodeType):
            self._read_imports(value)
            names = value.co_names, value.co_varnames, value.co_freevars
            arguments = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount, value.co_flags
            return value.co_code, value.co_consts, value.co_exceptiontable, names, arguments
        if type(value) in (set, frozenset):
            return sorted(fingerprint(item) for item in value)
        if isinstance(value, ModuleType):
            self._read(value.__name__)
            return value.__name__
        if isinstance(value, CACHED):
            return value.__wrapped__
        if isinstance(value, MemberDescriptorType | GetSetDescriptorType):
            return value.__name__
        if isinstance(value, cached_property):
            return value.func
        if isinstance(value, FunctionType | type):
            if _is_importable(value):
                self._read(value.__module__)
                return None
            if isinstance(value, type) and not value.__flags__ & HEAP_TYPE:
                return value.__module__, value.__qualname__
            return _members(value) if isinstance(value, type) else _behaviour(value)
        return content(value)

    def _read_imports(self, code: CodeType) -> None:
        module = ""
        for instruction in dis.get_instructions(code):
            if instruction.opname == "IMPORT_NAME":
                self._read(module := instruction.argval)
            elif instruction.opname == "IMPORT_FROM":
                self._read(f"{module}.{instruction.argval}")
        if PLANNING.intersection(code.co_names):
            self._read("erd3ro.planning")

    def _read(self, name: str) -> None:
        """Note a library's version, or the source of a module outside the solving code and its imports."""
        name = current_name(name)
        if version := _library_version(top := name.partition(".")[0]):
            self.sources[top] = version
            return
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


@cache
def _library_version(top: str) -> bytes:
    """The name and version of an installed library; nothing for Python's modules, ours and the user's."""
    if top in (*sys.stdlib_module_names, CORE.name, LIBRARY.name) or not _is_library(_file(top)):
        return b""
    try:
        return f"{top} {metadata.version(top)}".encode()
    except metadata.PackageNotFoundError:  # it is installed under another name
        return f"{top} {getattr(import_module(top), '__version__', '')}".encode()


def _own_source(name: str) -> Path | None:
    """A module's file, unless a library's version or the package's digest already stands for it."""
    top = name.partition(".")[0]
    if top not in (name, CORE.name, LIBRARY.name) and _is_library(_file(top)):
        return None  # before looking further, which would import it
    path = _file(name)
    if path and top in (CORE.name, LIBRARY.name):
        return path if _on_demand(path) else None
    return None if _is_library(path) else path


def _file(name: str) -> Path | None:
    with suppress(ImportError, ValueError, AttributeError):
        if name != "__main__" and (spec := find_spec(name)) and spec.has_location:
            return Path(str(spec.origin)).resolve()
    return None


def _is_library(path: Path | None) -> bool:
    return path is not None and any(path.is_relative_to(folder) for folder in LIBRARIES)


def _is_importable(value: FunctionType | type) -> bool:
    """Whether a task's process gets it by its name. Otherwise it is sent whole."""
    if value.__module__ == "__main__":
        return False
    with suppress(KeyError, AttributeError):
        return attrgetter(value.__qualname__)(sys.modules[value.__module__]) is value
    return False


def _behaviour(function: FunctionType) -> tuple:
    used = _operands(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
    variables = {name: function.__globals__[name] for name in used if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            variables[name] = cell.cell_contents
    attributes = set(_operands(function.__code__, "LOAD_ATTR", "LOAD_METHOD"))
    submodules = [found for value in variables.values() for found in _submodules(value, attributes)]
    defaults = function.__defaults__, function.__kwdefaults__
    return function.__name__, function.__code__, defaults, vars(function), variables, submodules


def _submodules(module: Any, names: set[str]) -> Iterator[ModuleType]:
    """Those that `package.module.name` can reach, unless a library's version stands for them."""
    if isinstance(module, ModuleType) and (module.__name__ == LIBRARY.name or _own_source(module.__name__)):
        for name in sorted(names):
            if found := sys.modules.get(f"{module.__name__}.{name}"):
                yield from (found, *_submodules(found, names))


def _members(cls: type) -> tuple:
    members = {
        name: member
        for name, member in vars(cls).items()
        if not name.startswith(("__", "_abc_"))
        or isinstance(member, FunctionType | classmethod | staticmethod)
    }
    fields = list(vars(cls).get("__annotations__", ()))
    return cls.__qualname__, cls.__bases__, fields, members


def _operands(code: CodeType, *operations: str) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in operations:
            yield instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _operands(instruction.argval, *operations)
