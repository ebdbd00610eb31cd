import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.reports.sheets import sheet_views
from alphasieve.run_folder import stored_run


@pytest.mark.parametrize(
    ("premium", "bought", "verdict"),
    [(0.02, "highest", "is the opposite of"), (-0.02, "lowest", "agrees with")],
)
def test_a_classics_sheet_gives_the_runs_direction_beside_the_papers(premium, bought, verdict):
    rng = np.random.default_rng(0)
    size = np.repeat(rng.normal(size=200), 96)
    returns = pd.DataFrame(
        {
            "permno": np.repeat(np.arange(200), 96),
            "date": np.tile(pd.date_range("2000-01-31", periods=96, freq="ME"), 200),
            "ret": premium * size + rng.normal(0, 0.05, size.size),
            "me": 1000 * np.exp(size),
        }
    )
    run = alphasieve.run(returns=returns, classics=True, model="raw", draws=0, anomaly_t=5)
    sheet = sheet_views(stored_run(run))[0]
    assert sheet.signal == "classic_size"
    assert f"the {bought} values and sell" in sheet.sentences[1]
    assert f"{verdict} what Banz (1981) found" in sheet.sentences[2]
    assert "earn" not in run.anomalies["in_words"][0]
