"""The kernel cache, on a small package that the tests write, edit and import afresh."""

import importlib
import os
import pkgutil
import re
import shutil
import sys
import time
from pathlib import Path

import pytest
from numba.core import config
from numba.core.dispatcher import Dispatcher

import alphasieve
from alphasieve.numerics import kernel_store
from alphasieve.numerics.compiled import KernelCache
from alphasieve.numerics.fingerprint import fingerprint

FILES = {
    "main.py": """
from alphasieve.numerics.compiled import compiled
from toy import constants
from toy.helpers import helper

@compiled
def kernel(pair):
    return helper(pair.first) + constants.OFFSET
""",
    "helpers.py": """
from alphasieve.numerics.compiled import compiled
from toy.constants import TABLE
from toy.vectors import operation

@compiled(error_model="numpy")
def helper(x, factor=1):
    return factor * operation(x, TABLE[1]) * 10

def unrelated():
    return 1
""",
    "vectors.py": """
from numba import extending

def _lower(context, builder, signature, args):
    return builder.add(*args)

@extending.intrinsic
def operation(typer, left, right):
    return left(left, left), _lower
""",
    "constants.py": """
from collections import namedtuple
import numpy as np

OFFSET = 100
TABLE = np.array([0, 3])
Pair = namedtuple("Pair", "first second")
""",
}
ORIGINAL = 180


class Toy:
    def __init__(self, root, monkeypatch):
        self.folder, self.store, self._patch = root / "site/toy", root / "cache/alphasieve", monkeypatch
        self.folder.mkdir(parents=True)
        for name, text in FILES.items():
            (self.folder / name).write_text(text)

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def load(self):
        self.forget()
        with self._patch.context() as patch:
            patch.syspath_prepend(self.folder.parent)
            return importlib.import_module("toy.main")

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def run(self, main=None):
        """The result, and whether it came from stored code."""
        main = main or self.load()
        return main.kernel(main.constants.Pair(5, 7)), bool(main.kernel.stats.cache_hits)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))  # numba rereads it when it compiles
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    package = Toy(tmp_path, monkeypatch)
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("helpers.py", "* 10", "* 20", 260),
        ("helpers.py", "factor=1", "factor=2", 260),
        ("helpers.py", '"numpy"', '"python"', ORIGINAL),
        ("vectors.py", "builder.add", "builder.mul", 250),
        ("constants.py", "OFFSET = 100", "OFFSET = 200", 280),
        ("constants.py", "[0, 3]", "[0, 4]", 190),
        ("constants.py", "first second", "second first", 200),
    ],
)
def test_a_change_in_another_file_takes_effect(toy, name, old, new, expected):
    assert toy.run() == (ORIGINAL, False)
    toy.edit(name, old, new)
    assert toy.run() == (expected, False)


def test_another_checkout_with_other_comments_shares_the_kernel(toy, tmp_path):
    toy.run()
    toy.folder = Path(shutil.move(toy.folder, tmp_path / "toy"))
    toy.edit("helpers.py", "@compiled", "# A comment.\n@compiled")
    toy.edit("helpers.py", "return 1\n", "return 2\n")
    assert toy.run() == (ORIGINAL, True)


def test_a_process_that_outlives_an_upgrade_stores_its_kernel_as_the_old_one(toy):
    old = toy.load()
    toy.edit("helpers.py", "* 10", "* 20")
    assert toy.run(old) == (ORIGINAL, False)
    assert toy.run() == (260, False)


def test_a_damaged_kernel_is_compiled_again(toy):
    toy.run()
    for path in toy.store.iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert [toy.run(), toy.run()] == [(ORIGINAL, False), (ORIGINAL, True)]


def test_without_a_writable_cache_it_compiles_and_carries_on(toy):
    toy.store.parent.write_text("A file in the way, which stops root too.")
    assert [toy.run(), toy.run()] == [(ORIGINAL, False)] * 2


def test_a_kernel_that_calls_an_overload_is_never_stored(toy):
    overloaded = "def operation(a, b): ...\nextending.overload(operation)(lambda a, b: lambda a, b: a + b)"
    (toy.folder / "vectors.py").write_text(f"from numba import extending\n{overloaded}")
    assert toy.run() == (ORIGINAL, False)
    assert not list(toy.store.glob("*"))


def test_a_helper_is_compiled_once_for_all_constant_arguments(toy):
    toy.edit("main.py", "helper(pair.first)", "helper(1) + helper(2) + helper(pair.first)")
    main = toy.load()
    assert toy.run(main) == (ORIGINAL + 40 + 50, False)
    assert len(main.helper.signatures) == 1


def test_unused_kernels_do_not_pile_up(toy, monkeypatch):
    toy.store.mkdir(parents=True)
    for name, days in {"a.kernel": 1, "b.kernel": 2, "c.kernel": 3, "d.kernel": 61, "notes.txt": 99}.items():
        (toy.store / name).write_bytes(bytes(100 if days < 10 else 0))
        os.utime(toy.store / name, (time.time() - days * 86_400,) * 2)
    kernel_store.write_kernel("e", b"")
    assert sorted(path.stem for path in toy.store.iterdir()) == ["a", "b", "c", "e", "notes"]
    kernel_store.read_kernel("c")
    monkeypatch.setattr(kernel_store, "KEEP_BYTES", 250)
    kernel_store._prune_once.cache_clear()
    kernel_store.write_kernel("f", b"")
    assert sorted(path.stem for path in toy.store.iterdir()) == ["a", "c", "e", "f", "notes"]


def test_every_kernel_of_ours_can_be_stored():
    kernels = []
    for found in pkgutil.walk_packages(alphasieve.__path__, "alphasieve."):
        source = Path(importlib.util.find_spec(found.name).origin).read_text(encoding="utf-8")
        if re.search(r"numba|numerics\.compiled|strategies\.cuts", source):
            values = vars(importlib.import_module(found.name)).values()
            kernels += [value for value in values if isinstance(value, Dispatcher)]
    assert len(kernels) > 20
    assert not [kernel for kernel in kernels if not isinstance(kernel._cache, KernelCache)]
    fingerprint(kernels)  # raises for code that it cannot follow
