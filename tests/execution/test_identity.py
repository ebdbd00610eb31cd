from pathlib import Path

import pytest

import alphasieve
from alphasieve.execution import identity
from alphasieve.execution.identity import code_digest, source_files


def test_every_file_that_ships_is_in_the_digest():
    package = Path(alphasieve.__file__).parent
    files = {path.relative_to(package).as_posix() for path in package.rglob("[!.]*") if path.is_file()}
    assert {name for name in files if "__pycache__" not in name} - source_files("") == {"py.typed"}


def test_a_part_covers_what_it_imports_and_no_later_stage():
    assert {"numerics/zscores.py", "factor_models/regression.py"} <= source_files("factor_models")
    assert "data_schema/panel/formation.py" in source_files("strategies")
    assert not [name for name in source_files("strategies") if name.startswith(("reports/", "pipeline/"))]
    with pytest.raises(ValueError, match="no part"):
        code_digest("strategy")


@pytest.mark.parametrize(
    ("changed", "matters"),
    [
        ("a/one.py", True),
        ("b/two.py", True),
        ("c/three.py", True),
        ("c/table.toml", True),
        ("b/unused.py", False),
    ],
)
def test_a_digest_follows_imports_to_code_and_data(monkeypatch, changed, matters):
    sources = {
        "a/one.py": "def late():\n    from alphasieve.b import (\n        other,\n        two,\n    )",
        "b/two.py": "from alphasieve.c.three import TABLE",
        "b/unused.py": "",
        "c/three.py": "import alphasieve.a.one",
        "c/table.toml": "",
    }
    monkeypatch.setattr(identity, "_SOURCES", sources)
    before = code_digest.__wrapped__("a")
    sources[changed] += "\n# changed"
    assert (code_digest.__wrapped__("a") != before) == matters
