"""Sphinx's settings. build.py gives it the pages."""

from itertools import pairwise

from book.pages import source_url
from erd3ro import __version__

project = "erd3ro"
release = __version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.linkcode",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]
exclude_patterns = ["downloads"]

# Markdown, read as GitHub and JupyterLab read it: "$5 to $10" is no formula.
myst_enable_extensions = ["amsmath", "attrs_inline", "dollarmath", "strikethrough"]
myst_dmath_allow_digits = myst_dmath_allow_space = False
myst_dmath_double_inline = True
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

# Notebooks are shown with the outputs that are committed.
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_code_prompt_show = "Show the {type}"
nb_code_prompt_hide = "Hide the {type}"

# Docstrings
default_role = "code"
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
linkcode_resolve = source_url

html_title = f"erd3ro {release}"
html_theme = "sphinx_book_theme"
html_theme_options = {
    "use_download_button": False,
    "use_fullscreen_button": False,
    "navbar_persistent": [],
    "show_toc_level": 2,
}
html_context = {"default_mode": "light"}  # the figures are drawn on white
html_static_path = ["static"]
html_css_files = ["book.css"]
html_copy_source = html_show_copyright = False
author = ""
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True


def skip_foreign(app, what, name, member, skip, options):
    """Leave out what a class inherits from scikit-learn or from Python."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    foreign = callable(function) and not (getattr(function, "__module__", None) or "").startswith("erd3ro")
    return True if foreign else None


def keep_formulas_aligned(app, what, name, member, options, lines):
    """Our docstrings set a formula off by indenting it. Show it as typed, where reST would reflow it."""
    result, section, above = [], "Notes", ""
    for before, line in pairwise(["", *lines]):
        if line.startswith("---") and set(line) == {"-"}:
            section = before
        after_prose = (
            above[:1].strip() and not above.startswith(("..", "- ", "* ")) and not above.endswith("::")
        )
        if section == "Notes" and line.startswith("  ") and not before and after_prose:
            result += ["::", ""]
        result.append(line)
        above = line or above
    lines[:] = result


def keep_colons(app, what, name, member, options, lines):
    """In a property's first line, napoleon takes all before a colon for the type. Give it an empty one."""
    if what in ("attribute", "data", "property") and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def hide_private_fields(app, what, name, member, options, signature, returns):
    """A class with private fields is a result, which nobody constructs."""
    return ("", None) if what == "class" and ", _" in (signature or "") else None


def setup(app):
    app.connect("autodoc-process-signature", hide_private_fields)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("autodoc-process-docstring", keep_formulas_aligned, priority=400)  # before napoleon
    app.connect("autodoc-skip-member", skip_foreign)
