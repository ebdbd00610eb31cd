from contextlib import contextmanager

import pytest
from numba import njit

from alphasieve.execution import rehearsal


def test_the_rehearsal_runs_to_its_end():
    """A run ignores its failure, and would only be slower."""
    with rehearsal.rehearsal() as process:
        assert process.wait() == 0


@pytest.mark.parametrize(
    ("threads", "module", "writable", "expected"),
    [
        (2, "alphasieve.strategies.kernel", True, ["started", "stopped"]),
        (1, "alphasieve.strategies.kernel", True, []),
        (2, "alphasieve.strategies.kernel", False, []),
        (2, __name__, True, []),
    ],
)
def test_it_starts_once_and_only_where_it_can_help(monkeypatch, threads, module, writable, expected):
    happened = []

    @contextmanager
    def watched():
        happened.append("started")
        yield
        happened.append("stopped")

    def kernel(x):
        return x

    kernel.__module__ = module
    monkeypatch.setattr(rehearsal, "rehearsal", watched)
    monkeypatch.setattr(rehearsal, "can_store", lambda: writable)
    with rehearsal.compiling_ahead(threads):
        assert not happened
        assert (njit(kernel)(1), njit(kernel)(1.5)) == (1, 1.5)
    assert happened == expected
