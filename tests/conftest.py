import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

import alphasieve
from alphasieve.cli import main

# Tests run side by side, and threads of BLAS that wait for a busy core make small products ten times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)  # as the command does

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and R's results, which is not ours to distribute."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("needs the real data and R's results in ../shared, which are not part of the project")
    return folder


@pytest.fixture(scope="session")
def small_market():
    """Synthetic, with something to find: 1,605 signals over 8 years."""
    return alphasieve.simulate_market(firms=300, years=8, variables=15, seed=1, strength=4)


@pytest.fixture(scope="session")
def study(small_market):
    """The arguments of a run on it."""
    market = small_market
    frames = {"returns": market.returns, "fundamentals": market.fundamentals, "factors": market.factors}
    return frames | {"draws": 199}


@pytest.fixture(scope="session")
def study_file(small_market, tmp_path_factory):
    """The same market as files."""
    return small_market.write(tmp_path_factory.mktemp("market"), format="parquet")["study"]


@pytest.fixture(scope="session")
def finished(study, tmp_path_factory):
    """A finished run of `study`, with its report. Tests must leave it as it is."""
    return alphasieve.run(**study, out=tmp_path_factory.mktemp("finished") / "run")


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the figures takes longer than the small runs themselves."""
    monkeypatch.setattr("alphasieve.pipeline.conclusion.publishing.write_report", lambda run: None)


@pytest.fixture
def few_sorts(monkeypatch):
    """Gives a function after whose call this process may sort the few signals of the sheets, but no block."""

    def forbid():
        from alphasieve.strategies import sorts

        sort = sorts.sort_formation

        def few(table, operands, chosen, *rest):
            assert len(chosen) <= 30
            sort(table, operands, chosen, *rest)

        monkeypatch.setattr(sorts, "sort_formation", few)

    return forbid


@pytest.fixture
def cli(capsys):
    """Runs a command, and gives its exit code, standard output and standard error."""

    def invoke(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return (stopped.value.code, *capsys.readouterr())

    return invoke
