import numpy as np
import pytest

from alphasieve.data_schema.columns import THREE_FACTOR_SMB
from alphasieve.factor_models.sample import Sample
from alphasieve.factor_models.settings import MODELS


@pytest.mark.parametrize(("model", "smb"), [("ff3", 3), ("carhart", 3), ("ff5", 5), ("ff6", 5)])
def test_each_model_takes_its_own_smb_where_both_are_given(model, smb):
    months = np.arange("2000-01", "2001-01", dtype="datetime64[M]")
    factors = {name: np.zeros(12) for name in MODELS["ff6"]} | {"smb": np.full(12, 5.0)}
    assert Sample(months, factors | {THREE_FACTOR_SMB: np.full(12, 3.0)}, 12).regressors(model)[0, 1] == smb
    assert Sample(months, factors, 12).regressors(model)[0, 1] == 5
