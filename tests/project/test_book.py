"""What the site is made from. site_in_chromium.py tests the site itself."""

import inspect
import pkgutil
from pathlib import Path

import erd3ro as er
import erd3ro_core
from book.build import broken_links
from book.pages import Sources


def test_the_reference_lists_every_public_name_and_every_module_of_the_core(tmp_path):
    modules = [found.name for found in pkgutil.iter_modules(erd3ro_core.__path__) if found.name[0] != "_"]
    expected = {*(f"erd3ro.{name}" for name in er.__all__), *(f"erd3ro_core.{name}" for name in modules)}
    assert expected - set(Sources(tmp_path).names.values()) == set()


def test_every_public_function_explains_its_arguments():
    functions = [member for name in er.__all__ if inspect.isfunction(member := getattr(er, name))]
    assert [f.__name__ for f in functions if "Parameters\n---" not in inspect.getdoc(f)] == []


def test_links_for_github_are_turned_into_links_for_the_site(tmp_path):
    def relinked(markdown):
        return Sources(tmp_path)._relink(Path("docs/runs.md"), markdown)

    assert relinked("[limits](../README.md#limits)") == "[limits](/index.md#limits)"
    assert relinked("[`er.solve`](api.md)") == "[`er.solve`](/docs/api/erd3ro.solve.rst)"
    assert relinked("[it](../Makefile#L3)") == "[it](../files/Makefile.html#L-3){.external}"
    assert relinked("[the\nscripts](../.ci)") == "[the\nscripts](/files/ci.md)"
    assert "make test" in (tmp_path / "files/ci/run.md").read_text("utf-8")
    for kept in ["[gone](gone.md)", "[far](https://example.org/a.md)", "`a[0](../Makefile)`", "[up](#top)"]:
        assert relinked(kept) == kept


def test_a_missing_file_or_anchor_is_a_broken_link(tmp_path):
    (tmp_path / "b.html").write_text('<p id="here">')
    targets = ["b.html#here", "#", "https://example.org", "b.html#gone", "c.html", "#here"]
    (tmp_path / "a.html").write_text("".join(f'<a href="{t}">' for t in targets) + '<img src="d.png">')
    assert [fault.split()[3] for fault in broken_links(tmp_path)] == [
        "#here",
        "b.html#gone",
        "c.html",
        "d.png",
    ]
