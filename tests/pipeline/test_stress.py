import importlib

import pytest

import alphasieve


@pytest.mark.parametrize("mined", [False, True])
def test_stress_fits_the_null_that_the_run_fitted(mined, finished, monkeypatch):
    run = finished
    if not mined:
        market = alphasieve.simulate_market(firms=200, years=6, variables=5, signals=110)
        run = alphasieve.run(returns=market.returns, signals=market.signals, model="raw", draws=0)
    experiment = importlib.import_module("alphasieve.testing.stress.experiment")
    screen, fitted = experiment.screen_statistics, set()

    def noted(*arguments, **options):
        screening = screen(*arguments, **options)
        fitted.add(screening.fit.symmetric)
        return screening

    monkeypatch.setattr(experiment, "screen_statistics", noted)
    alphasieve.stress(run, worlds=2, strategies=110, jobs=1)
    assert fitted == {run.summary["null"]["symmetric"]} == {mined}
