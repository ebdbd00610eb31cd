"""The tutorial shows what its code prints, and its text quotes no other number.

After a change, rewrite its outputs and figures, then reread its text: python -m tests.test_tutorial
"""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

PAGE = Path(__file__).resolve().parents[1] / "docs/tutorial.md"
STEP = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.M | re.S)
NUMBER = re.compile(r"(?<![\w.])\d+(?:[.,]\d+)*%?")
DEFAULT_LEVELS = {"5%", "10%", "95%"}


def follow(text):
    """Runs each block of Python in the working folder, and returns what each printed."""
    matplotlib.use("agg")
    names, outputs = {}, []
    for step in STEP.finditer(text):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(step["code"], names)
        outputs.append("".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()))
    pyplot.close("all")
    return outputs


@pytest.fixture
def text():
    return PAGE.read_text(encoding="utf-8")


def test_the_outputs_and_figures_are_those_of_the_code(text, tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)
    assert follow(text) == [step["output"] or "" for step in STEP.finditer(text)]
    drawn = {path.name for path in tmp_path.glob("*.png")}
    assert drawn == set(re.findall(r"\]\(figures/(.*?)\)", text))


def test_each_number_in_the_text_is_in_the_code_or_output_of_its_section(text):
    for section in text.split("\n## "):
        shown = NUMBER.findall("".join(step[0] for step in STEP.finditer(section)))
        prose = re.sub(r"\]\(.*?\)|Procedure 2", "", STEP.sub("", section))
        assert set(NUMBER.findall(prose)) <= {*shown, *DEFAULT_LEVELS}, section.splitlines()[0]


if __name__ == "__main__":
    old = PAGE.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = iter(follow(old))
        for figure in Path().glob("*.png"):
            shutil.copyfile(figure, PAGE.parent / "figures" / figure.name)

    def with_output(step):
        output = next(outputs)
        return f"```python\n{step['code']}```\n" + (f"\n```text\n{output}```\n" if output else "")

    PAGE.write_text(STEP.sub(with_output, old), encoding="utf-8")
