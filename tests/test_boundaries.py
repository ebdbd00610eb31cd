"""`make lint`'s check of imports and private members, on planted faults."""

import runpy
from pathlib import Path

import pytest

faults = runpy.run_path(str(Path(__file__).parents[1] / ".ci/boundaries.py"))["faults"]

SOUND = {
    "__init__.py": "",
    "_version.py": "NUMBER = 1",
    "low/__init__.py": "",
    "low/_hidden.py": "",
    "low/thing.py": "_LIMIT = 1\nclass Thing:\n    def __init__(self):\n        self._size = 1",
    "low/beside.py": "from top.low.thing import _LIMIT, Thing\nThing()._size",
    "high/__init__.py": "",
    "high/user.py": "from top._version import NUMBER\nfrom top.low import thing\nthing.__doc__, x._asdict()",
}


@pytest.mark.parametrize(
    ("file", "line", "fault"),
    [
        ("high/user.py", "", None),
        ("high/user.py", "fit._results  # private: falls back", None),
        ("low/thing.py", "import top.low.beside", "circle"),
        ("low/thing.py", "def late():\n    from top.high.user import NUMBER", "circle"),
        ("low/thing.py", "if TYPE_CHECKING:\n    from top.high import user", "circle"),
        ("high/user.py", "from top.low.thing import _LIMIT", "user.py:4: _LIMIT is private"),
        ("high/user.py", "from top.low import _hidden", "_hidden is private"),
        ("high/user.py", "import top.low._hidden", "_hidden is private"),
        ("high/user.py", "thing.Thing()._size = 2", "_size is private"),
        ("high/user.py", "thing._LIMIT", "_LIMIT is private"),
        ("high/user.py", "getattr(thing, '_LIMIT')", "_LIMIT is private"),
        ("high/user.py", "from numpy._core import umath", "_core is private"),
        ("high/user.py", "fit._results", "_results is private"),
    ],
)
def test_a_planted_fault_is_named(tmp_path, file, line, fault):
    for name, text in (SOUND | {file: f"{SOUND[file]}\n{line}"}).items():
        (tmp_path / "top" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "top" / name).write_text(text)
    found = faults(tmp_path / "top")
    assert [fault in text for text in found] == ([True] if fault else [])
