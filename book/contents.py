"""Which pages the site has, and their order."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = ("README.md", "CONTRIBUTING.md", "docs/*.md", "figures/*.md", "notebooks/*.ipynb")
# A page stands where it first matches, so a new one finds a place by the last patterns.
PARTS = {
    "Tutorial": ["notebooks/0[1237]_*"],
    "The reproduction": ["docs/results.md", "docs/reproduction.md", "notebooks/0[458]_*", "notebooks/10_*"],
    "How-to guides": [
        "docs/exploring.md",
        "notebooks/06_*",
        "docs/own-problem.md",
        "notebooks/09_*",
        "docs/plan.md",
        "notebooks/11_*",
        "docs/shelves.md",
        "docs/learning.md",
        "docs/runs.md",
        "docs/extending.md",
        "notebooks/*",
    ],
    "Reference": [
        "docs/glossary.md",
        "docs/model.md",
        "docs/equations.md",
        "docs/interface.md",
        "docs/api.md",
        "docs/methods.md",
        "docs/adversary.md",
        "docs/*",
        "CONTRIBUTING.md",
    ],
}
SUBPAGES = {"docs/results.md": "figures/*"}


def pages() -> list[Path]:
    """Relative to the repository, like all paths here."""
    return [path.relative_to(ROOT) for pattern in PAGES for path in sorted(ROOT.glob(pattern))]


def tables_of_contents(page: Path) -> str:
    """What goes at the end of this page to put other pages below it in the side bar."""
    if pattern := SUBPAGES.get(page.as_posix()):
        return toctree([path for path in pages() if path.match(pattern)])
    if page != Path("README.md"):
        return ""
    placed: list[Path] = []
    text = ""
    for caption, patterns in PARTS.items():
        matches = dict.fromkeys(path for pattern in patterns for path in pages() if path.match(pattern))
        part = [path for path in matches if path not in placed]
        text += toctree(part, f":caption: {caption}\n")
        placed += part
    return text


def toctree(paths: list[Path], options: str = "") -> str:
    entries = "".join(f"/{path.as_posix()}\n" for path in paths)
    return f"\n\n```{{toctree}}\n:hidden:\n{options}\n{entries}```\n"
