"""The builder of the site, on a manual of two pages. `make docs` builds the real one."""

import inspect

import pytest

from docs.site import build, reference
from tests.test_public_surface import public_objects


@pytest.fixture
def site_of(tmp_path, monkeypatch):
    """Gives a function that builds a manual with the given front page, and returns the exit code."""
    pytest.importorskip("zensical")
    monkeypatch.setattr(reference, "page", lambda: "# Reference\n")
    (tmp_path / "docs").mkdir()
    (tmp_path / "example.py").write_text("print(1)\n")
    (tmp_path / "docs/guide.md").write_text(
        "# Guide\n\n## Choosing γ, and why\n\n[Home](../README.md), [code](../example.py), `f[0](x)`.\n",
        encoding="utf-8",
    )
    settings = build.CONFIG.read_text(encoding="utf-8")
    start, end = settings.index("nav = ["), settings.index("[project.theme]")
    config = tmp_path / "zensical.toml"
    config.write_text(f'{settings[:start]}nav = ["index.md", "guide.md", "reference.md"]\n{settings[end:]}')

    def site_of(readme):
        (tmp_path / "README.md").write_text(f"# Home\n\n{readme}\n", encoding="utf-8")
        return build.build(tmp_path, config, tmp_path / "out")

    return site_of


def test_links_that_work_in_the_repository_work_on_the_site(site_of, tmp_path):
    assert site_of("[Guide](docs/guide.md#choosing-γ-and-why)") == 0
    site = tmp_path / "out/site"
    guide = (site / "guide.html").read_text(encoding="utf-8")
    assert 'href="files/example.py.txt"' in guide
    assert "<code>f[0](x)</code>" in guide
    assert (site / "files/example.py.txt").read_text() == "print(1)\n"
    assert "Choosing" in (site / "search.json").read_text(encoding="utf-8")
    assert not [path for path in site.rglob("*.*") if bytes(tmp_path) in path.read_bytes()]


def test_a_broken_anchor_fails_the_build(site_of, capfd):
    assert site_of("[Guide](docs/guide.md#gone)") != 0
    assert "anchor does not exist" in "".join(capfd.readouterr())


@pytest.mark.parametrize("link", ["[Page](docs/gone.md)", "![Figure](docs/gone.png)"])
def test_a_broken_link_fails_the_build(site_of, link):
    with pytest.raises(SystemExit, match=r"README\.md links to docs/gone"):
        site_of(link)


def test_a_page_outside_the_navigation_fails_the_build(site_of, tmp_path):
    (tmp_path / "docs/stray.md").write_text("# Stray\n")
    with pytest.raises(SystemExit, match=r"stray\.md"):
        site_of("")


def test_the_reference_has_every_public_name_once():
    page = reference.page()
    for value in filter(callable, (value for _, value in public_objects())):
        assert page.count(f"\n### `{value.__name__}`\n") == 1
        assert inspect.getdoc(value).splitlines()[0] in page


@pytest.mark.parametrize(
    "docstring",
    [
        "Adds.\n\nParameters\n---\na, b\n    The terms: two\n    of them.\n\nExamples\n---\n>>> 1\n1",
        "Adds.\n\nParameters\n---\na, b : The terms: two of them.\n\nExamples\n---\n>>> 1\n1",
    ],
)
def test_a_description_may_follow_its_names_or_stand_beneath_them(docstring):
    assert list(reference.markdown(docstring)) == [
        "Adds.",
        "**Parameters**",
        "- `a`, `b`: The terms: two of them.",
        "**Examples**",
        "```pycon\n>>> 1\n1\n```",
    ]
