"""Turn the repository's pages, which are written for GitHub, into Sphinx's sources.

Each page keeps its path, so links between pages need no change. A link to any other file or folder gets a
page that shows it. Each name that docs/api.md lists gets a page made from its docstrings.
"""

import ast
import inspect
import json
import os
import pkgutil
import re
import shutil
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import TextLexer, get_lexer_for_filename
from pygments.util import ClassNotFound

from book.contents import ROOT, pages, tables_of_contents, toctree

API = Path("docs/api.md")
# Code comes first, so that what looks like a link inside it is passed over.
LINK = re.compile(
    r"^```.*?^```|`[^`\n]*`|(?P<image>!?)\[(?P<text>(?:`[^`\n]*`|[^][`])*)\]\((?P<target>[^()\s:]+)\)",
    re.MULTILINE | re.DOTALL,
)
PICTURES = {".png", ".svg", ".jpg"}
DOWNLOADS = {".csv", ".gz", ".json", ".pdf", ".tex", ".xlsx"}
UNLISTED = "---\norphan: true\nno-search: true\n---\n\n"


class Sources:
    """The folder that Sphinx reads."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.pages = pages()
        links = (link for link in LINK.finditer((ROOT / API).read_text("utf-8")) if link["target"])
        self.names = {link["text"]: name for link in links if (name := _dotted_name(link))}

    def write_all(self) -> None:
        for page in self.pages:
            text = (ROOT / page).read_text("utf-8")
            if page.suffix == ".ipynb":
                self._write(page, self._notebook(page, json.loads(text)))
                continue
            below = toctree([_api_page(name) for name in self.names.values()]) if page == API else ""
            self._write(_place(page), self._relink(page, text) + tables_of_contents(page) + below)
        for text, name in self.names.items():
            self._write(_api_page(name), _autodoc(text.strip("`"), name))
        for path in _documented_files(list(self.names.values())):
            self._show(path)

    def _notebook(self, page: Path, notebook: dict) -> str:
        prose = [cell for cell in notebook["cells"] if cell["cell_type"] == "markdown"]
        for cell in prose:
            cell["source"] = self._relink(page, "".join(cell["source"]))
        for cell in notebook["cells"]:
            for output in cell.get("outputs", []):
                if shown := output.get("data", {}).get("text/markdown"):
                    output["data"]["text/markdown"] = self._relink(page, "".join(shown))
        title, _, rest = prose[0]["source"].partition("\n")
        prose[0]["source"] = f"{title}\n\n[Download this notebook]({self._download(page)})\n\n{rest}"
        notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
        return json.dumps(notebook)

    def _relink(self, page: Path, markdown: str) -> str:
        def replace(link: re.Match) -> str:
            address, _, anchor = (link["target"] or "").partition("#")
            path = Path(os.path.normpath(page.parent / unquote(address)))
            if not address or path.parts[:1] == ("..",) or not (ROOT / path).exists():
                return link[0]  # code, a place on this page, or a broken link, which Sphinx reports
            if link["image"]:
                self._copy(path, path)
                return link[0]
            if API in (page, path) and link["text"] in self.names:
                return f"[{link['text']}](/{_api_page(self.names[link['text']]).as_posix()})"
            if path in self.pages:
                return f"[{link['text']}](/{_place(path).as_posix()}{'#' * bool(anchor)}{anchor})"
            target = self._show(path)
            if line := _line(path, link["text"].strip("`"), anchor):
                url = "../" * len(page.parent.parts) + _url(path, line)
                return f"[{link['text']}]({url}){{.external}}"  # Sphinx knows no anchor in raw HTML
            return f"[{link['text']}]({target})"

        return LINK.sub(replace, markdown)

    def _show(self, path: Path) -> str:
        """Make a page for a file or folder, and return what a link to it holds."""
        if path in self.pages:
            return f"/{_place(path).as_posix()}"
        if path.suffix in DOWNLOADS:
            return self._download(path)
        if (ROOT / path).is_dir():
            files = sorted(file for file in (ROOT / path).iterdir() if file.name[0] not in "._")
            body = "".join(f"- [`{file.name}`]({self._show(path / file.name)})\n" for file in files)
        elif path.suffix in PICTURES:
            self._copy(path, path)
            body = f"![{path.name}](/{path.as_posix()})\n"
        else:
            try:
                body = f"`````{{raw}} html\n{_highlighted(ROOT / path)}`````\n"
            except UnicodeDecodeError:
                return self._download(path)
        self._write(Path(f"{_file_page(path)}.md"), f"{UNLISTED}# `{path.as_posix()}`\n\n{body}")
        return f"/{_file_page(path)}.md"

    def _download(self, path: Path) -> str:
        self._copy(path, "downloads" / path)
        return f"path:/downloads/{path.as_posix()}"

    def _copy(self, path: Path, target: Path) -> None:
        (self.folder / target).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / path, self.folder / target)

    def _write(self, target: Path, text: str) -> None:
        (self.folder / target).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / target).write_text(text, "utf-8")


def source_url(domain: str, info: dict[str, str]) -> str | None:
    """Where the link [source] beside a documented function or class leads."""
    with suppress(AttributeError, OSError, TypeError, ValueError):  # an attribute has no source of its own
        path, line = _definition(pkgutil.resolve_name(f"{info['module']}:{info['fullname']}"))
        return "../../" + _url(path, line)
    return None


def _definition(member: object) -> tuple[Path, int]:
    member = inspect.unwrap(getattr(member, "fget", None) or getattr(member, "func", member))
    return Path(inspect.getfile(member)).resolve().relative_to(ROOT), inspect.getsourcelines(member)[1]


def _documented_files(names: list[str]) -> set[Path]:
    """The files that define these names, and the classes that they inherit from."""
    members = [base for member in map(_resolve, names) for base in getattr(member, "__mro__", [member])]
    files = set()
    for member in members:
        with suppress(OSError, TypeError, ValueError):  # not ours
            files.add(_definition(member)[0])
    return files


def _resolve(name: str) -> object:
    """By attribute first, since `erd3ro.solve` is a function as well as a module."""
    parent, _, last = name.rpartition(".")
    return pkgutil.resolve_name(name if parent == "erd3ro_core" else f"{parent}:{last}")


def _dotted_name(link: re.Match) -> str | None:
    """The name that a link of docs/api.md stands for: `er.solve`, a module, or a class in the linked file."""
    name = re.fullmatch(r"`([\w.]+)`", link["text"])
    if not name or not link["target"].endswith(".py"):
        return None
    module = link["target"].removeprefix("../").removesuffix(".py").replace("/", ".")
    if name[1].startswith("er."):
        return "erd3ro" + name[1].removeprefix("er")
    return module if name[1] == module else f"{module}.{name[1]}"


def _autodoc(title: str, name: str) -> str:
    member = _resolve(name)
    if inspect.ismodule(member):
        directive = f"automodule:: {name}\n   :members:"
    elif inspect.isclass(member):
        directive = f"autoclass:: {name}\n   :members:\n   :inherited-members: BaseEstimator, tuple"
    else:
        directive = f"autofunction:: {name}"
    return f"{title}\n{'=' * len(title)}\n\n.. {directive}\n"


def _line(path: Path, name: str, anchor: str) -> int | None:
    """The line that a link means: GitHub's `#L12`, or where the file defines the link's text."""
    if numbered := re.match(r"L(\d+)", anchor):
        return int(numbered[1])
    if path.suffix != ".py":
        return None
    node: ast.AST | None = ast.parse((ROOT / path).read_bytes())
    for part in name.removeprefix(f"{path.stem}.").split("."):
        node = next((inner for inner in getattr(node, "body", []) if getattr(inner, "name", 0) == part), None)
    return getattr(node, "lineno", None)


def _highlighted(file: Path) -> str:
    try:
        lexer = get_lexer_for_filename(file.name, stripnl=False)
    except ClassNotFound:
        lexer = TextLexer(stripnl=False)
    formatter = HtmlFormatter(cssclass="highlight whole-file", linespans="L")
    return highlight(file.read_text("utf-8"), lexer, formatter)


def _place(page: Path) -> Path:
    return Path("index.md") if page == Path("README.md") else page


def _api_page(name: str) -> Path:
    return Path("docs/api", f"{name}.rst")


def _file_page(path: Path) -> str:
    """A web host may leave out names that start with a dot."""
    return "/".join(["files", *(part.lstrip(".") for part in path.parts)])


def _url(path: Path, line: int) -> str:
    return f"{_file_page(path)}.html#L-{line}"
