"""The README's commands, the docs' Python and the example are run as a reader would run them."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readmes_commands(cli):
    lines = "".join(blocks(PAGES[0], "sh")).replace("\\\n", " ").splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("alphasieve ")]
    assert len(commands) >= 5
    code, out, _ = cli("demo")  # what `make demo` runs
    planted = out.partition("What was planted")[2]
    assert (code, len(re.findall(r"yes +yes +yes", planted))) == (0, 3)
    assert "3 distinct anomalies explain" in out
    for command in commands:
        code, out, err = cli(*command)
        assert code == 0, (command, err)
        assert out


WITH_CODE = [page for page in PAGES if blocks(page, "python") and page.name != "tutorial.md"]  # tested apart


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_python_examples(page):
    script = Path("page.py")
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    runpy.run_path(str(script))


def test_the_example_script_writes_a_report():
    run = runpy.run_path(str(ROOT / "examples/own_data.py"))["run"]
    assert "costs" in run.summary["variables"]
    assert run.summary["confirmed"]
    assert Path("runs/own_data/report.html").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
