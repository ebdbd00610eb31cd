"""From when a given signal counts, and for how long: by its own row and earlier ones alone."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from alphasieve.data_schema import DataSettings, load_panel
from alphasieve.data_schema.readers.signals.life import usual_spacing
from alphasieve.errors import InputError
from tests.data_schema.helpers import dropped, table, warned

MONTHS = pd.date_range("2000-01-31", periods=50, freq="ME", name="date")
STOCKS = pd.Index([f"S{n:02}" for n in range(30)], name="ticker")


def noise(seed):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(len(MONTHS), len(STOCKS))), MONTHS, STOCKS)


def rows(**matrices):
    stacked = {name: matrix.stack().dropna() for name, matrix in matrices.items()}
    return pd.concat(stacked, axis=1).reset_index()


def long(wide):
    keys = [c for c in wide if c == "ticker" or wide[c].dtype.kind == "M"]
    return wide.melt(keys, var_name="signal").dropna(subset="value")


def every(months, seed, *, staggered=False):
    due = (np.arange(len(MONTHS))[:, None] + staggered * np.arange(len(STOCKS))) % months == 0
    return noise(seed).where(due)


RETURNS = rows(ret=0.05 * noise(0), me=np.exp(noise(1)) + 100)


def load(signals, returns=RETURNS, **settings):
    chosen = DataSettings(**{"rebalance": "monthly", "overrule": "survivorship"} | settings)
    return load_panel(returns, signals=signals, settings=chosen)


def standing(panel, name):
    """Formations × stocks."""
    found = np.full((len(MONTHS), len(STOCKS)), np.nan)
    for formation in panel.formations:
        found[formation.month - 360, STOCKS.get_indexer(formation.ids)] = formation.known.read([name])[0]
    return found[:-1]


def assert_stands(panel, name, expected):
    np.testing.assert_array_equal(standing(panel, name), np.asarray(expected)[:-1], err_msg=name)


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("layout", ["wide", "long", "own days", "own days, long", "files"])
def test_each_signal_stands_for_its_own_spacing(layout, on_disk, monkeypatch):
    if on_disk:
        monkeypatch.setattr("alphasieve.data_schema.matrix.MOST_IN_MEMORY", 0)
    signals = {
        "fast": noise(2).mask(noise(3) > 0.8),
        "sue": every(3, 4, staggered=True),
        "half": every(6, 5),
        "slow": every(12, 6),
    }
    for matrix in signals.values():
        matrix.iloc[26:, :3] = np.nan  # stocks that the vendor drops
    given = rows(**signals)
    if layout.startswith("own days"):
        reports = rows(sue=signals["sue"])
        given = pd.concat(
            [given.drop(columns="sue"), reports.assign(date=reports.date - pd.Timedelta(days=9))]
        )
    panel, log = load(signals if layout == "files" else long(given) if "long" in layout else given)
    for name, life in {"fast": 1, "sue": 3, "half": 6, "slow": 12}.items():
        assert_stands(panel, name, signals[name].ffill(limit=life - 1) if life > 1 else signals[name])
    assert "values stand for up to 6 month(s)" in str(log.files)
    assert warned(log, "signal_lives=half=1") == (layout in ("wide", "own days"))


def test_chosen_lives_are_obeyed():
    fast, slow = noise(2).mask(noise(3) > 0.8), every(12, 6)
    given = rows(fast=fast, slow=slow)
    panel, _ = load(given, signal_lives="Slow=1")
    assert_stands(panel, "slow", slow)
    panel, _ = load(long(given), signal_life=4, signal_lives={"fast": 2})
    assert_stands(panel, "slow", slow.ffill(limit=3))
    assert_stands(panel, "fast", fast.ffill(limit=1))
    with pytest.raises(InputError, match=r"signal_lives names 'slw'.*Did you mean 'slow'"):
        load(given, signal_lives="slw=1")


def test_a_vendor_may_go_monthly_without_changing_the_earlier_years():
    signal = every(12, 2)
    signal.iloc[25:] = noise(3).mask(noise(4) > 1).iloc[25:]
    expected = signal.ffill(limit=11)
    expected.iloc[25:] = signal.iloc[25:]
    found = standing(load(rows(x=signal))[0], "x")
    np.testing.assert_array_equal(found[:25], expected[:25])
    np.testing.assert_array_equal(found[26:], expected[26:-1])


def test_a_discontinued_signal_does_not_come_back():
    signal = noise(2)
    signal.iloc[20:] = np.nan
    assert_stands(load(long(rows(x=signal, y=noise(3))))[0], "x", signal)


@pytest.mark.parametrize("seed", range(6))
def test_no_later_row_changes_an_earlier_value(seed):
    rng = np.random.default_rng(seed)
    cut, shares = int(rng.integers(2, 40)), rng.choice([0.03, 0.1, 0.25, 0.9], (2, 3))

    def signals(late):
        share = np.where(np.arange(len(MONTHS))[:, None] <= cut, shares[0], late)
        draws = np.random.default_rng(seed).random((3, len(MONTHS), len(STOCKS)))
        wide = rows(**{name: noise(i).where(draws[i] < share[:, [i]]) for i, name in enumerate("abc")})
        return load(long(wide) if seed % 2 else wide)[0]

    one, other = signals(shares[1]), signals(np.ones(3))
    for name in "abc":
        np.testing.assert_array_equal(standing(one, name)[: cut + 1], standing(other, name)[: cut + 1])


def plain_spacing(has, month):
    """The Kaplan-Meier median of the waits that could be seen to end by `month`, rounded down."""
    values = [(m, s) for m, s in zip(*np.nonzero(has), strict=True) if m < month]
    since = month - 12 if sum(m >= month - 12 for m, _ in values) >= 10 else -1
    waiting = 1.0
    for gap in range(1, 12):
        at_risk = [
            (m, s) for m, s in values if since < m + gap <= month and not has[m + 1 : m + gap, s].any()
        ]
        waiting *= 1 - sum(has[m + gap, s] for m, s in at_risk) / max(len(at_risk), 1)
        if waiting <= 0.5 + 1e-9:
            return max(spacing for spacing in (1, 3, 6) if spacing <= gap)
    return 12


@pytest.mark.parametrize("share", [0.06, 0.15, 0.3])
def test_the_spacing_is_its_definition(share):
    has = np.random.default_rng(0).random((30, 8)) < share
    has[0, 0] = has[-1, 0] = True
    stocks, months = np.nonzero(has.T)
    found = usual_spacing(stocks, months, np.full((stocks.size, 1), 128, np.uint8), 1)
    assert found.months[:30, 0].tolist() == [plain_spacing(has, month) for month in range(30)]


SUE = every(3, 2)
REPORTS = rows(sue=SUE).assign(filed=lambda frame: frame.date + pd.Timedelta(days=25))


@pytest.mark.parametrize("layout", [pd.DataFrame, long])
@pytest.mark.parametrize(
    "names", [("date", "filed"), ("datadate", "rdq"), ("period_end", "ann_date"), ("date", "Report Date")]
)
def test_a_row_counts_from_its_publication(names, layout):
    panel, log = load(layout(REPORTS).rename(columns=dict(zip(("date", "filed"), names, strict=True))))
    assert_stands(panel, "sue", SUE.shift(1).ffill(limit=2))
    assert (panel.given, log.warnings) == (("sue",), [])


def test_the_latest_period_stands_whenever_others_are_published():
    signals = table("""ticker,datadate,rdq,restated_date,x
        S00,2000-03-31,2000-04-20,,1
        S00,2000-06-30,2000-07-20,,2
        S00,2000-03-31,2000-04-20,2000-08-10,9
        S00,2000-06-30,2000-07-20,2000-09-10,3
        S00,2000-09-30,2001-01-20,,4
        S00,2000-12-31,2001-01-20,,5
        S00,2001-03-31,,,6""")
    panel, log = load(signals, signal_life=12)
    assert standing(panel, "x")[3:18, 0].tolist() == [1] * 3 + [2] * 2 + [3] * 4 + [5] * 5 + [6]
    assert (dropped(log, "after those of a later period"), dropped(log, "no date in rdq")) == (1, 1)


@pytest.mark.parametrize(
    ("names", "settings", "remedy"),
    [
        ({"filed": "ready"}, {}, {"columns": "signal_date=ready"}),
        ({"filed": "period_end"}, {}, {"columns": "signal_date=period_end"}),
        ({}, {"columns": "signal_date=date"}, {"columns": ""}),
        ({"date": "datadate", "filed": None}, {}, {"signal_lag": 1}),
    ],
)
def test_a_date_that_may_be_too_early_is_doubted(names, settings, remedy):
    given = REPORTS.rename(columns=names).drop(columns=[None], errors="ignore")
    with pytest.raises(InputError, match=r"look ahead.*overrule=foresight"):
        load(given, strict=True, **settings)
    assert_stands(load(given, strict=True, **settings | remedy)[0], "sue", SUE.shift(1).ffill(limit=2))


def test_rows_without_a_publication_date_wait_however_many_they_are():
    panel, log = load(REPORTS.assign(filed=REPORTS.filed.where(REPORTS.ticker == "S00")))
    np.testing.assert_array_equal(standing(panel, "sue")[:, 1:], SUE.shift(3).ffill(limit=2).iloc[:-1, 1:])
    assert warned(log, "no date in filed")


def test_restated_rows_are_doubted():
    assert warned(load(REPORTS.assign(dimension="MRQ"))[1], "keep_rows=dimension=ARQ")


@pytest.mark.parametrize("quarter", ["2", "Q2"])
def test_a_year_and_a_quarter_date_the_quarters_end(quarter):
    panel, log = load(table(f"ticker,year,quarter,x\nS00,2000,{quarter},1\nS00,2000,3,2"))
    np.testing.assert_array_equal(standing(panel, "x")[4:9, 0], [np.nan, 1, 1, 1, 2])
    assert warned(log, "signal_lag=3")


def test_a_flag_called_announced_is_a_signal():
    assert load(rows(announced=(noise(2) > 0) * 1))[0].given == ("announced",)


def restamped(frame, stamps):
    return frame.assign(date=stamps(frame.date.dt.to_period("M").dt.to_timestamp()))


def in_utc(zone):
    return lambda starts: starts.dt.tz_localize(zone).dt.tz_convert("UTC")


@pytest.mark.parametrize(
    ("stamps", "settings"),
    [
        (in_utc("Europe/Berlin"), {}),
        (in_utc("Europe/Berlin"), {"shift_returns": 1}),
        (in_utc("Asia/Tokyo"), {}),
        (in_utc("Asia/Tokyo"), {"shift_returns": 1}),
        (in_utc("Asia/Tokyo"), {"shift_returns": 1, "time_zone": "UTC"}),
        (in_utc("Asia/Dubai"), {"shift_returns": 1}),
        (lambda starts: starts - pd.Timedelta(days=1), {"shift_returns": 1}),
        (lambda starts: starts + pd.DateOffset(months=1), {"shift_returns": -1, "shift_signals": -1}),
    ],
)
def test_files_that_are_dated_alike_are_moved_alike(stamps, settings):
    panel, _ = load(restamped(rows(x=noise(2)), stamps), restamped(RETURNS, stamps), **settings)
    assert_stands(panel, "x", noise(2))
    assert_stands(panel, "me", np.exp(noise(1)) + 100)


def test_signals_whose_dates_are_right_stay():
    early = restamped(RETURNS, lambda starts: starts - pd.Timedelta(days=1))
    panel, log = load(rows(x=noise(2)), early, shift_returns=1)
    assert_stands(panel, "x", noise(2))
    assert warned(log, "shift_signals=1")
    later = noise(2).mask(pd.Series(MONTHS.year == 2000, MONTHS), axis=0)
    assert warned(load(rows(x=later), early, shift_returns=1)[1], "shift_signals=0")
    panel, log = load(rows(x=later), early, shift_returns=1, shift_signals=0)
    assert_stands(panel, "x", later)
    assert log.warnings == []


def test_keep_rows_chooses_among_the_rows_of_a_long_file():
    one, other = (long(rows(x=noise(seed))).assign(model=name) for seed, name in ((2, "a"), (3, "b")))
    panel, log = load(pl.from_pandas(pd.concat([one, other])), keep_rows="model=b")
    assert_stands(panel, "x", noise(3))
    assert dropped(log, "not model = b") == len(one)
    log.check_settings(DataSettings(keep_rows="model=b"))
