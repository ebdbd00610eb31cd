"""The kernel cache, on a small package that the tests write, edit and import afresh."""

import importlib
import os
import pkgutil
import re
import shutil
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from numba import config
from numba.core import cpu
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher

import alphasieve
from alphasieve.numerics import compiled, kernel_store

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
        """As a new process would."""
        self.forget()
        self._patch.setattr(compiled, "_first_read", {})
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


def test_another_checkout_shares_the_kernel(toy, tmp_path):
    toy.run()
    toy.folder = Path(shutil.move(toy.folder, tmp_path / "toy"))
    assert toy.run() == (ORIGINAL, True)


def test_a_process_that_outlives_an_upgrade_stores_its_kernel_as_the_old_one(toy):
    old = toy.load()
    toy.edit("helpers.py", "* 10", "* 20")
    assert toy.run(old) == (ORIGINAL, False)
    assert toy.run() == (260, False)


def test_a_kernel_loaded_after_an_upgrade_beside_old_helpers_is_not_stored(toy):
    toy.load()
    toy.edit("helpers.py", "* 10", "* 20")
    del sys.modules["toy.main"]
    assert toy.run(importlib.import_module("toy.main")) == (ORIGINAL, False)
    assert toy.run() == (260, False)


def test_a_damaged_kernel_is_compiled_again(toy):
    toy.run()
    for path in toy.store.iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert [toy.run(), toy.run()] == [(ORIGINAL, False), (ORIGINAL, True)]


def test_without_a_writable_cache_it_compiles_and_carries_on(toy):
    toy.store.parent.write_text("A file in the way, which stops root too.")
    assert [toy.run(), toy.run()] == [(ORIGINAL, False)] * 2


@pytest.mark.parametrize("where", ["folder", "files"])
@pytest.mark.parametrize("fault", ["group", "everyone", "owner"])
def test_kernels_that_others_can_write_are_not_unpickled(toy, monkeypatch, where, fault):
    if fault == "owner" and os.geteuid():
        pytest.skip("only root can give a file away")
    toy.run()
    for path in [toy.store] if where == "folder" else toy.store.iterdir():
        if fault == "owner":
            os.chown(path, 12345, -1)
        else:
            path.chmod(path.stat().st_mode | {"group": 0o020, "everyone": 0o002}[fault])
    unpickled = []
    monkeypatch.setattr(compiled, "pickle", SimpleNamespace(loads=unpickled.append))
    with pytest.warns(
        RuntimeWarning, match=f"Other users can write .* {re.escape(str(toy.store))}"
    ) as caught:
        assert toy.run() == (ORIGINAL, False)
    assert (len(caught), unpickled) == (1, [])
    assert kernel_store.can_store() == (where == "files")


@pytest.mark.filterwarnings("error")
def test_a_generous_umask_still_gives_a_private_cache(toy):
    usual = os.umask(0)
    try:
        assert [toy.run(), toy.run()] == [(ORIGINAL, False), (ORIGINAL, True)]
    finally:
        os.umask(usual)


def test_a_kernel_under_another_kernels_name_is_not_loaded(toy):
    kernel_store.write_kernel("a", b"code")
    shutil.copy(toy.store / "a.kernel", toy.store / "b.kernel")
    assert [kernel_store.read_kernel(name) for name in "ab"] == [b"code", None]


def test_closures_are_never_stored(toy):
    def adding(step):
        return compiled.compiled(lambda x: x + step)

    assert [adding(1)(0), adding(2)(0)] == [1, 2]
    assert not list(toy.store.glob("*"))


def test_a_newer_numba_loads_its_compiler_before_stored_code(toy, monkeypatch):
    toy.run()
    context, calls = toy.load().kernel.targetctx, []
    monkeypatch.setattr(context, "refresh", lambda: calls.append(1))
    for newest, loaded in ((numba.version_info.short, False), ((0, 1), True)):
        monkeypatch.setattr(compiled, "NEWEST_TESTED", newest)
        main = toy.load()
        calls.clear()
        assert (toy.run(main), bool(calls)) == ((ORIGINAL, True), loaded)


@pytest.mark.parametrize("member", ["_rebuild", "_reduce"])
@pytest.mark.parametrize("changed", [False, True], ids=["gone", "changed"])
def test_without_a_private_member_of_numba_it_compiles_and_carries_on(toy, monkeypatch, member, changed):
    if changed:
        monkeypatch.setattr(CompileResult, member, lambda: None)
    else:
        monkeypatch.delattr(CompileResult, member)
    assert [toy.run(), toy.run()] == [(ORIGINAL, False)] * 2


def test_a_dispatcher_without_the_cache_that_we_replace_is_left_as_it_is(toy, monkeypatch):
    def njit(**options):
        return lambda function: lambda *given: numba.jit(**options)(function)(*given)

    monkeypatch.setattr(numba, "njit", njit)
    assert compiled.compiled(lambda x: x + 1)(1) == 2
    assert not list(toy.store.glob("*"))


def test_a_cache_that_is_asked_in_another_way_finds_nothing(toy):
    toy.run()
    cache = toy.load().kernel._cache
    assert cache.load_overload("signature", "context", "more", new=True) is None
    assert cache.save_overload("signature") is None


def test_options_that_numba_does_not_know_are_left_out(toy, monkeypatch):
    options = {"_nrt": False, "forceinline": True, "error_model": "numpy"}
    assert options.items() <= compiled.compiled(lambda x: 1 / x, **options).targetoptions.items()
    monkeypatch.delattr(cpu, "CPUTargetOptions")
    kernel = compiled.compiled(lambda x: 1 / x, **options)
    assert not {"_nrt", "forceinline"} & set(kernel.targetoptions)
    assert kernel(0.0) == float("inf")


def test_the_cpus_features_are_those_that_numba_compiles_for(toy):
    theirs = toy.load().kernel.targetctx.codegen().magic_tuple()[2]
    assert compiled.cpu_features() == {name[1:] for name in theirs.split(",") if name.startswith("+")}


def test_unused_kernels_do_not_pile_up(toy, monkeypatch):
    toy.store.mkdir(0o700, parents=True)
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
        if re.search(r"numba|numerics\.compiled|kernel\.cuts", source):
            values = vars(importlib.import_module(found.name)).values()
            kernels += [value for value in values if isinstance(value, Dispatcher)]
    assert len(kernels) > 20
    assert not [kernel for kernel in kernels if not isinstance(kernel._cache, compiled.KernelCache)]
