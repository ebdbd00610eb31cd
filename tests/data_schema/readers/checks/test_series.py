"""What the numbers in a table of returns mean. Each remedy is tested by following it."""

import numpy as np
import pandas as pd
import pytest

from alphasieve.data_schema import DataSettings, ReadingLog, findings, load_factors, load_strategy_returns
from alphasieve.data_schema.readers.checks.market import factors_among, flag_date_shift, long_only
from alphasieve.data_schema.readers.checks.profile import profile
from alphasieve.errors import DataWarning, InputError
from tests.data_schema.helpers import dropped
from tests.data_schema.simulated import FACTORS, FUNDS, LONG_SHORT, RF, advice, clean_input


def read(source, **settings):
    return load_strategy_returns(source, settings=DataSettings(**settings))


def factors(*sources, used=None, **settings):
    return load_factors(sources, settings=DataSettings(**settings), used=used)


def only_warning(result, kind):
    (warning,) = result.warnings
    assert type(warning) is kind
    assert isinstance(warning, DataWarning)
    return str(warning)


def assert_reads_as(result, expected):
    assert result.warnings == []
    assert str(result.months[0]) == f"{expected.index[0]:%Y-%m}"
    np.testing.assert_allclose(result.values, expected.T, atol=1e-12)


def changed(frame, column, rows, value):
    frame = frame.copy()
    frame.iloc[rows, frame.columns.get_loc(column)] = value
    return frame


def test_the_profile_against_a_plain_count():
    rng = np.random.default_rng(0)
    values = rng.integers(-6, 6, (40, 37)) / 2
    values[:5], values[5:10] = values[:5].round(), abs(values[5:10])
    values[rng.random(values.shape) < 0.2] = np.nan
    shape = profile(values, 3.0)
    for place, row in enumerate(values):
        present, steps = row[~np.isnan(row)], np.diff(row)
        expected = [
            len(present),
            np.abs(present[present != 0]).mean(),
            np.mean(steps[np.abs(steps) > 0] ** 2) / 2 / present.var(),
            np.argmax(present != present[0]),
            np.argmax(present[::-1] != present[-1]),
            (present % 1 != 0).any(),
            (present < 0).any(),
            (np.abs(present) >= 3).any(),
        ]
        np.testing.assert_allclose([column[place] for column in vars(shape).values()], expected)


GROWTH = (1 + LONG_SHORT).cumprod()
FROM_SECOND_MONTH = LONG_SHORT.where(LONG_SHORT.shift().notna())
LEVELS = {
    "cumulative": (GROWTH - 1, "cumulative", LONG_SHORT),
    "cumulative percent": (100 * (GROWTH - 1), "cumulative", LONG_SHORT),
    "from a base of zero": (GROWTH / GROWTH.iloc[0] - 1, "cumulative", FROM_SECOND_MONTH),
    "summed": (LONG_SHORT.cumsum(), "summed", LONG_SHORT),
    "prices below a half": (0.125 * GROWTH, "prices", FROM_SECOND_MONTH),
    "an index": (100 * GROWTH / GROWTH.iloc[0], "prices", FROM_SECOND_MONTH),
    "gross": (1 + LONG_SHORT, "gross", LONG_SHORT),
}


@pytest.mark.parametrize(("levels", "form", "expected"), LEVELS.values(), ids=LEVELS)
def test_levels_are_refused_and_converted_on_request(levels, form, expected):
    with pytest.raises(InputError, match=f"returns_from={form}"):
        read(levels)
    assert_reads_as(read(levels, returns_from=form), expected)


def test_a_refusal_can_be_overruled_and_stays_on_record():
    with pytest.raises(InputError, match="levels") as refusal:
        read(LONG_SHORT.cumsum() / 2)
    returns = read(LONG_SHORT.cumsum() / 2, **advice(refusal.value)[-1])
    assert_reads_as(returns, LONG_SHORT.cumsum() / 2)
    assert returns.log.suspect[0].what == "the check levels, overruled"


def test_a_conversion_that_cannot_be_right_is_refused():
    for form in ("prices", "gross"):
        with pytest.raises(InputError, match="Change returns_from"):
            read(LONG_SHORT, returns_from=form)


def test_a_factor_must_be_a_return_only_if_the_model_uses_it():
    levels = (1 + FACTORS).cumprod()
    with pytest.raises(InputError, match="factors_from=prices"):
        factors(levels)
    np.testing.assert_allclose(factors(levels, factors_from="prices").values[1:], FACTORS[1:], atol=1e-12)
    mixed = FACTORS.assign(spread=levels["SMB"] / 20)
    assert factors(mixed, used=["mkt", "smb"]).warnings == []
    with pytest.raises(InputError, match="such as spread"):
        factors(mixed, used=["mkt", "spread"])


@pytest.mark.parametrize("months", [3, 6, 12])
def test_overlapping_sums_are_named_with_their_length(months):
    sums = LONG_SHORT.rolling(months).sum()
    assert f"over {months} months" in only_warning(read(sums), findings.OverlapWarning)
    with pytest.raises(InputError, match="over 12 months"):
        read(2 * LONG_SHORT.rolling(12).sum())


def test_returns_for_the_year_to_date_are_named():
    so_far = LONG_SHORT.groupby(LONG_SHORT.index.year).cumsum()
    assert "year to date" in only_warning(read(so_far), findings.LevelsWarning)


def test_basis_points_are_not_taken_for_percent():
    with pytest.raises(InputError, match="basis points"):
        read(1e4 * LONG_SHORT)


@pytest.mark.parametrize("name", ["log_ret", "LogReturn", "ln(1+r)", "ret_log", "AAPL log return"])
def test_log_returns_are_doubted_by_name_and_converted_on_request(name):
    logs = np.log1p(LONG_SHORT[["s0"]]).set_axis([name], axis=1)
    (remedy,) = advice(only_warning(read(logs), findings.LogReturnsWarning))
    assert_reads_as(read(100 * logs, **remedy), LONG_SHORT[["s0"]])


def test_other_names_with_log_in_them_are_not_doubted():
    assert (
        read(
            LONG_SHORT.iloc[:, :4].set_axis(["log_me", "Technology ret", "lnsale", "Logistics"], axis=1)
        ).warnings
        == []
    )


@pytest.mark.parametrize(
    ("code", "scale"),
    [
        (-99, 1),
        (-99, 100),
        (-9999, 100),
        (-99.9, 100),
        (-66, 1),
        (-0.9999, 1),
        (-9.99, 1),
        (999, 100),
        (99, 1),
    ],
)
@pytest.mark.parametrize("months", [1, 100])
def test_codes_for_missing_are_missing_and_counted(code, scale, months):
    returns = read(changed(scale * LONG_SHORT, "s0", slice(months), code))
    assert_reads_as(returns, changed(LONG_SHORT, "s0", slice(months), np.nan))
    assert dropped(returns.log, "stands for missing") == months


@pytest.mark.parametrize("code", [-66, -100])
def test_a_code_that_could_be_a_return_is_doubted_only_if_it_recurs(code):
    assert read(changed(100 * LONG_SHORT, "s0", [40], code)).warnings == []
    coded = changed(100 * LONG_SHORT, "s0", [9, 40, 77], code)
    (remedy,) = advice(only_warning(read(coded), findings.MissingCodeWarning))
    assert_reads_as(read(coded, **remedy), changed(LONG_SHORT, "s0", [9, 40, 77], np.nan))


STRANGERS = {
    "a flag": np.arange(120) % 3 > 0,
    "a count": 300 + np.arange(120) % 7,
    "a hundred times too large": 100 * FUNDS["s0"],
    "a hundred times too small": FUNDS["s0"] / 100,
    "a volatility": 0.15 + FUNDS["s1"] / 3,
    "a price": GROWTH["s0"],
    "a rate of interest": 0.004 + 0.002 * np.sin(np.arange(120) / 9),
}


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("kind", STRANGERS)
def test_a_column_on_another_scale_is_set_aside(kind, scale):
    frame = (scale * LONG_SHORT).assign(odd=STRANGERS[kind] * (1 if kind in ("a flag", "a count") else scale))
    returns = read(frame)
    message = only_warning(returns, findings.ScaleWarning)
    assert "odd (" in message
    assert returns.set_aside.tolist() == [False] * 8 + [True]
    assert not read(frame, **advice(message)[0]).set_aside.any()


def test_bond_and_leveraged_funds_and_one_wild_month_are_on_the_scale():
    frame = changed(LONG_SHORT * [0.08, 0.08, 0.1, 0.1, 0.1, 1, 1, 5], "s5", [7], 45.3)
    assert read(frame).warnings == []


def test_held_out_months_have_no_say_in_what_is_set_aside():
    frame = changed(LONG_SHORT, "s0", slice(50, None), 100 * LONG_SHORT["s0"][50:])
    assert read(frame).set_aside[0]
    assert not read(frame, holdout_from="2004-03").set_aside.any()


@pytest.mark.parametrize(
    ("rows", "value"),
    [(slice(30), 0.0), (slice(80, None), 0.0), (slice(80, None), LONG_SHORT["s0"].iloc[79])],
)
def test_padding_is_named_and_dropped_on_request(rows, value):
    padded = changed(LONG_SHORT, "s0", rows, value)
    (remedy,) = advice(only_warning(read(padded), findings.PaddingWarning))
    assert_reads_as(read(padded, **remedy), changed(LONG_SHORT, "s0", rows, np.nan))


def test_months_out_of_the_market_are_not_padding():
    timed = changed(LONG_SHORT, "s0", slice(40, 70), 0.0)
    assert_reads_as(read(timed), timed)
    assert_reads_as(read(timed, drop_padding=True), timed)


def month_starts_in_utc(zone):
    starts = FUNDS.index.to_period("M").to_timestamp().tz_localize(zone)
    return FUNDS.set_axis(starts.tz_convert("UTC").rename("date"))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/New_York"])
def test_local_month_starts_saved_in_utc_keep_their_month(tmp_path, zone):
    frame = month_starts_in_utc(zone)
    frame.to_csv(tmp_path / "utc.csv")
    frame.tz_convert(zone).to_csv(tmp_path / "local.csv")
    for source in (frame, tmp_path / "utc.csv", tmp_path / "local.csv"):
        assert_reads_as(read(source), FUNDS)


def test_a_midnight_that_could_be_a_close_is_named():
    tokyo = month_starts_in_utc("Asia/Tokyo")
    local, as_written = advice(only_warning(read(tokyo), findings.DateShiftWarning))
    assert_reads_as(read(tokyo, **local), FUNDS)
    assert read(tokyo).months[0] == read(FUNDS).months[0] == read(tokyo, **as_written).months[0] + 1
    assert_reads_as(read(FUNDS.shift(freq="16h"), time_zone="UTC"), FUNDS)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Berlin"])
def test_a_shift_that_was_set_to_mend_the_zone_is_not_made_twice(zone):
    assert_reads_as(read(month_starts_in_utc(zone), shift_returns=1), FUNDS)


def test_strict_refuses_what_would_be_a_named_warning_and_nothing_else():
    padded = changed(LONG_SHORT, "s0", slice(30), 0.0)
    with pytest.raises(InputError, match="strict = true") as refusal:
        read(padded, strict=True)
    for remedy in advice(refusal.value):
        assert read(padded, strict=True, **remedy).warnings == []
    assert len(read(changed(LONG_SHORT, "s0", [3], -99), strict=True, end="2020-01").warnings) == 1
    with pytest.raises(ValueError, match="no check 'level'"):
        DataSettings(overrule="level")


@pytest.mark.parametrize("name", ["Mkt", "MKT"])
def test_a_market_beside_the_risk_free_rate_is_doubted(name):
    total = FACTORS.assign(**{"Mkt-RF": FACTORS["Mkt-RF"] + RF}).rename(columns={"Mkt-RF": name})
    as_total, as_excess = advice(only_warning(factors(total), findings.TotalMarketWarning))
    assert factors(total, **as_total).warnings == factors(total, **as_excess).warnings == []
    np.testing.assert_allclose(factors(total, **as_total).values, FACTORS, atol=1e-15)
    assert factors(total, used=["smb"]).warnings == []
    with pytest.raises(InputError, match="needs the risk-free rate"):
        factors(total.drop(columns="RF"), **as_total)


def test_factors_can_be_mapped_to_our_names():
    renamed = FACTORS.rename(columns={"Mkt-RF": "MF", "RF": "bill"})
    assert factors(renamed, columns="mkt=MF,rf=Bill").names == ("mkt", "smb", "hml", "rf")
    with pytest.raises(InputError, match="factors are mf, smb, hml, bill"):
        factors(renamed, columns="mkt=market")


def findings_on(frame, factor_frame):
    returns = read(frame)
    columns = dict(zip(("mkt", "smb", "hml"), factor_frame.to_numpy().T, strict=False))
    flag_date_shift("", returns.values, columns, DataSettings(), returns.log)
    return returns.warnings or long_only(returns.labels, returns.values, columns)


def test_clean_inputs_are_seldom_doubted_and_never_refused():
    doubted = [seed for seed in range(200) if findings_on(*clean_input(seed))]
    assert len(doubted) <= 2


def test_published_returns_draw_no_finding(shared):
    data = shared / "data"
    market = factors(data / "factors" / "F-F_Research_Data_Factors.csv")
    names = ["PredictorLSretWide.csv.gz", "PredictorLSretWide_2021_04.csv.gz", "jkp_us_factors.parquet"]
    for path in [*(data / "strategies" / name for name in names), *(data / "factors").glob("[Fq]*")]:
        returns, log = read(path), ReadingLog()
        aligned = pd.DataFrame(market.values, market.months, market.names).reindex(returns.months)
        columns = {name: aligned[name].to_numpy() for name in aligned}
        flag_date_shift("", returns.values, columns, DataSettings(), log)
        assert returns.warnings == log.warnings == []
        assert long_only(returns.labels, returns.values, columns) is None


def test_the_traded_liquidity_factor(shared):
    traded = factors(shared / "data" / "factors" / "liq_data_1962_2023.txt").values[:, 2]
    assert (np.isfinite(traded).sum(), round(100 * np.nanmean(traded), 2)) == (672, 0.32)


@pytest.mark.parametrize("columns", [["s0"], list(LONG_SHORT)])
@pytest.mark.parametrize("part", [slice(0, 24), slice(50, None), slice(-14, None)])
def test_a_stretch_in_the_other_unit_is_named(columns, part):
    mixed = LONG_SHORT[columns].copy()
    mixed.iloc[part] *= 100
    found = read(mixed, return_units="decimal").warnings
    assert [type(w) for w in found if "one part were in percent" in str(w)] == [findings.ScaleWarning]


@pytest.mark.parametrize("total", [False, True])
def test_the_models_factors_are_no_strategies(total):
    given = dict(zip(["mkt", "smb", "hml", "rf"], FACTORS.to_numpy().T, strict=True))
    series = {
        "under another name": given["smb"].round(4),
        "the market with rf": given["mkt"] + RF,
        "SMB": given["smb"] + 0.03 * LONG_SHORT["s0"].to_numpy(),
        "outside the model": given["hml"],
        "an index fund": given["mkt"] + RF - 0.0002,
        "mom": LONG_SHORT["s1"].to_numpy(),
    }
    log = ReadingLog()
    found = factors_among(list(series), np.array(list(series.values())), given, ("mkt", "smb"), total, log)
    assert found.tolist() == [True, True, True, total, False, False]
    assert log.dropped[0].count == 3 + total
