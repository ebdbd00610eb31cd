"""`help` is enough to use any public function. test_public_surface.py runs the examples."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import alphasieve
from tests.test_public_surface import public_objects

# NumPy's `Parameters`, up to the next underlined heading.
NUMPY = re.compile(r"^Parameters\n-+\n(.*?)(?=^\w+\n-+$|\Z)", re.MULTILINE | re.DOTALL)
OTHER_STYLES = re.compile(r"^ *((Args|Attributes|Examples?|Raises|Returns|Yields):$|:param )", re.MULTILINE)
NEEDS_THE_NETWORK = {"fetch"}


def parameters(function):
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def callables():
    """Each public function, and each method that takes arguments, with the object that holds its example."""
    for value in dict.fromkeys(value for _, value in public_objects()):
        if inspect.isfunction(value):
            yield pytest.param(value, value, id=value.__name__)
        elif inspect.isclass(value):
            for name, member in vars(value).items():
                if inspect.isfunction(member) and not name.startswith("_") and parameters(member):
                    yield pytest.param(member, value, id=member.__qualname__)


def described(docstring):
    """The names that a docstring lists as parameters and says something about."""
    section = NUMPY.search(docstring)
    entries = re.findall(r"^([\w*][\w*, ]*?)(?: : |\n {4})\S", section[1], re.MULTILINE) if section else []
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


@pytest.mark.parametrize(
    ("docstring", "names"),
    [
        ("Uses a and b.", set()),
        ("Args:\n    a, b: Both,\n        c: not one.\n    d:\n\nReturns:\n    e: No.", set()),
        ("Parameters\n---\na : one.\n**b\n    c, too.\nd\n\nReturns\n---\ne\n    No.", {"a", "b"}),
    ],
)
def test_only_a_described_entry_counts(docstring, names):
    assert described(docstring) == names


def test_no_docstring_is_in_another_style_than_numpys():
    files = Path(alphasieve.__file__).parent.rglob("*.py")
    assert not [path for path in files if OTHER_STYLES.search(path.read_text(encoding="utf-8"))]


@pytest.mark.parametrize(("function", "owner"), list(callables()))
def test_the_parameters_are_described_and_an_example_calls_it(function, owner):
    taken, listed = parameters(function), described(inspect.getdoc(function) or "")
    named = {parameter.name for parameter in taken if parameter.kind != parameter.VAR_KEYWORD}
    assert named <= listed
    # `**options` is described under its own name or key by key. Without it, a further name is a stale one.
    assert bool(listed - named) == (len(named) < len(taken))

    examples = doctest.DocTestParser().get_examples(inspect.getdoc(owner) or "")
    if function.__name__ not in NEEDS_THE_NETWORK:
        examples = [example for example in examples if not example.options.get(doctest.SKIP)]
    assert any(re.search(rf"\b{function.__name__}\(", example.source) for example in examples)
    assert any(example.want for example in examples)
