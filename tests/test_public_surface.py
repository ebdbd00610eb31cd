"""What users' programs may rest on. `public_surface.json` may gain entries, and never loses or changes one.

After adding to the surface, record it with: python -m tests.test_public_surface
"""

import dataclasses
import doctest
import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer

import alphasieve
from alphasieve.cli import app
from alphasieve.reports.explanation import Explanation
from alphasieve.reports.vintages.comparison import Diff
from alphasieve.settings import Settings
from alphasieve.sources.folder import DataFolder
from alphasieve.synthetic import Market

RECORD = Path(__file__).with_name("public_surface.json")
MODULES = ("", ".errors", ".reports", ".testing", ".testing.resampling", ".testing.warnings")
# Defaults that gave wrong results. Each can still be named, and stays on record beside its successor.
CORRECTED = {"bootstrap='wild'"}


def public_objects():
    for module in (importlib.import_module(f"alphasieve{name}") for name in MODULES):
        yield from ((f"{module.__name__}.{name}", getattr(module, name)) for name in module.__all__)
    yield from ((result.__name__, result) for result in (DataFolder, Diff, Explanation, Market))


def parameters(function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = f"{position}:" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
        simple = isinstance(parameter.default, str | int | float | None)
        if parameter.name != "self":
            yield f"{place}{parameter.name}" + (f"={parameter.default!r}" if simple else "")


def surface():
    entries = {}
    for name, value in public_objects():
        entries[name] = list(parameters(value)) if inspect.isfunction(value) else []
        if inspect.isclass(value) and not issubclass(value, BaseException):
            fields = (
                [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            )
            entries[name] = sorted(member for member in {*dir(value), *fields} if not member.startswith("_"))
    for name, command in typer.main.get_command(app).commands.items():
        entries[f"command {name}"] = [flag for parameter in command.params for flag in parameter.opts]
    entries["settings"] = [f"{key}={value!r}" for key, value in Settings().model_dump(mode="json").items()]
    return entries


def test_the_surface_is_the_one_on_record():
    recorded, present = json.loads(RECORD.read_text()), surface()
    broken = {name: set(parts) - {*present.get(name, ()), *CORRECTED} for name, parts in recorded.items()}
    assert recorded.keys() <= present.keys()
    assert not {name: parts for name, parts in broken.items() if parts}
    new = {name: set(parts) - set(recorded.get(name, ())) for name, parts in present.items()}
    assert present.keys() == recorded.keys(), "the surface grew: if that is meant for good, record it"
    assert not {name: parts for name, parts in new.items() if parts}, (
        "the surface grew: record it, or undo it"
    )


def has_example(value):
    return ">>>" in (inspect.getdoc(value) or "")


@pytest.mark.parametrize("value", [value for _, value in public_objects() if has_example(value)])
def test_docstring_examples(value):
    for example in doctest.DocTestFinder().find(value):
        assert not doctest.DocTestRunner().run(example).failed


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'sieve'"):
        _ = alphasieve.sieve


if __name__ == "__main__":
    record = json.loads(RECORD.read_text())
    for name, parts in surface().items():
        record[name] = list(dict.fromkeys([*record.get(name, ()), *parts]))
    lines = (f" {json.dumps(name)}: {json.dumps(parts)}" for name, parts in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
