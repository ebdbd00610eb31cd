"""A setting that the user gives is obeyed, refused, or said to have no effect."""

import numpy as np
import pandas as pd
import pytest

from alphasieve.data_schema import DataSettings, load_statistics, load_strategy_returns
from alphasieve.errors import InputError
from tests.data_schema.simulated import LONG_SHORT

LONG = LONG_SHORT.reset_index().melt("date", var_name="Code", value_name="ret").assign(size=1.5)


def read(source, column=None, **given):
    settings = DataSettings(**given)
    returns = load_strategy_returns(source, settings=settings, column=column)
    returns.log.check_settings(settings)
    return returns


@pytest.mark.parametrize("setting", [{"identifier": "code"}, {"columns": "id=Code"}])
def test_a_named_identifier_labels_strategies_and_statistics(setting):
    assert read(LONG, **setting).labels == list(LONG_SHORT)
    table = pd.DataFrame({"z": [1.5, -0.3], "Code": ["a", "b"]})
    assert load_statistics(table, settings=DataSettings(**setting)).labels == ["a", "b"]


@pytest.mark.parametrize("mapping", ["ret=Total", "date=Day"])
def test_no_other_column_stands_in_for_a_misspelt_one(mapping):
    with pytest.raises(InputError, match="no file that can give"):
        read(LONG, identifier="code", columns=mapping)


def test_one_column_of_a_wide_table_can_be_named():
    assert read(LONG_SHORT, columns="ret=s3").labels == ["s3"]
    with pytest.raises(InputError, match="none named 's3'"):
        read(LONG_SHORT.T, column="s3")


@pytest.mark.parametrize(
    "setting",
    [
        {"signal_lag": 1},
        {"accounts_lag": 3},
        {"min_price": 5},
        {"shift_factors": 1},
        {"parentheses": "typeset"},
    ],
)
def test_a_setting_for_another_kind_of_file_is_named(setting):
    (warning,) = read(LONG_SHORT, start="2001-01", shift_returns=1, **setting).warnings
    assert str(warning).endswith(f"is given: {next(iter(setting))}.")


def test_an_order_or_mark_that_the_file_contradicts_is_named(tmp_path):
    LONG_SHORT.to_csv(tmp_path / "r.csv", date_format="%m/%d/%Y")
    assert read(tmp_path / "r.csv", date_order="mdy", decimal="point").warnings == []
    contradicted = read(tmp_path / "r.csv", date_order="dmy", decimal="comma")
    assert [str(w).split()[0] for w in contradicted.warnings] == ["date_order=dmy", "decimal=comma"]
    np.testing.assert_allclose(contradicted.values, LONG_SHORT.T)
