"""What a quarterly item's numbers show: how it moves from each fiscal quarter to the next."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.panel.ledger import QUARTER_DAYS
from alphasieve.numerics.arrays import Floats, Integers, Mask

_FEWEST, _ENOUGH, _PLENTY = 6, 50, 200
"""Steps into each of the four quarters: to judge at all, to judge by a faint sign, and the most used."""
_MOST_RECORDS = 60_000
_MARCH = 2
_STEPS_OF_A_FIRM = 16


class Pattern(Enum):
    YEAR_TO_DATE = "rise through each fiscal year and then fall back, as amounts for the year to date do"
    YEAR_IN_Q4 = "are about four times as large in the fourth quarter, as when that row holds the whole year"
    STEADY = "are alike from one fiscal quarter to the next"
    MIXED = (
        "fall back after the year's end for some firms only, as if those gave the year to date or the year"
    )


@dataclass(frozen=True)
class Steps:
    """Each period as first published, with the same firm's quarter before it; the earliest known first."""

    records: Integers
    previous: Integers
    firms: Integers
    months: Integers
    """In which each period ends: 0 for January."""
    known: Integers

    @classmethod
    def of(cls, filings: pl.DataFrame) -> "Steps":
        firsts = filings.with_row_index("place").unique(["firm", "period"], keep="first", maintain_order=True)
        follows = (pl.col("firm").diff() == 0) & pl.col("period").diff().is_between(*QUARTER_DAYS)
        steps = firsts.select(
            "place",
            previous=pl.col("place").shift(),
            firm="firm",
            month=pl.col("end") % 12,
            known=pl.max_horizontal("complete", pl.col("complete").shift()),
            follows=follows,
        )
        steps = steps.filter("follows").drop("follows").sort("known", "place")
        return cls(*(column.cast(pl.Int64).to_numpy() for column in steps))

    def sample(self, last_month: int) -> "Steps":
        """Those known by `last_month`; in a large file, of evenly spaced firms."""
        kept = self.known <= last_month
        kept &= self.firms % (np.count_nonzero(kept) // _MOST_RECORDS + 1) == 0
        parts = (self.records, self.previous, self.firms, self.months, self.known)
        return Steps(*(part[kept] for part in parts))

    def earlier(self, quarters: int) -> Integers:
        """For each step, the place of the same firm's step so many quarters before, or −1."""
        places = np.arange(len(self.records))
        for _ in range(quarters):
            places = self._before[places]
        return places

    @cached_property
    def _before(self) -> Integers:
        places = np.full(self.records.max(initial=0) + 1, -1)
        places[self.records] = np.arange(len(self.records))
        return np.append(places[self.previous], -1)

    def growth(self, item: Floats) -> Floats:
        """The log of each value's size over the last one's. NaN where either is zero or missing."""
        with np.errstate(all="ignore"):
            growth = np.log(np.abs(item[self.records] / item[self.previous]))
        return np.where(np.isfinite(growth), growth, np.nan)


@dataclass(frozen=True)
class Seasons:
    """An item's steps into fiscal quarters 1 to 4."""

    growth: list[Floats]
    same_sign: list[Mask]
    is_positive: bool

    @classmethod
    def early_and_late(cls, steps: Steps, quarters: NDArray[np.int8], item: Floats) -> list["Seasons"]:
        """Of the first steps and of the last; none if there are too few to judge."""
        growth, now, before = steps.growth(item), item[steps.records], item[steps.previous]
        usable, into = ~np.isnan(growth), quarters[steps.records]
        groups = [np.flatnonzero(usable & (into == quarter)) for quarter in (1, 2, 3, 4)]
        if min(map(len, groups)) < _FEWEST:
            return []
        early = [group[: max(min(len(group) // 2, _PLENTY), _ENOUGH)] for group in groups]
        late = [group[-len(part) :] for group, part in zip(groups, early, strict=True)]
        return [
            cls(
                [growth[rows] for rows in part],
                [(now[rows] > 0) == (before[rows] > 0) for rows in part],
                bool(np.mean(now[np.concatenate(part)] > 0) > 0.95),
            )
            for part in (early, late)
        ]

    @cached_property
    def _medians(self) -> Floats:
        return np.array([np.median(growth) for growth in self.growth])

    @cached_property
    def pattern(self) -> Pattern | None:
        """With four equal quarters, the year to date grows by −1.39, 0.69, 0.41 and 0.29 in logs.

        A fourth quarter that holds the year gives −1.39, 0, 0 and 1.39. Our bounds are about half of these.
        """
        first, second, third, fourth = self._medians
        within, has_enough = np.concatenate(self.growth[1:]), min(map(len, self.growth)) >= _ENOUGH
        if (
            first < -0.9
            and second > 0.4
            and third > 0.2
            and 0.1 < fourth < 0.8
            and np.mean(within > 0) > 0.75
        ):
            return Pattern.YEAR_TO_DATE
        jumps = np.mean(self.growth[3] > np.log(2))
        if first < -1 and fourth > 1 and max(abs(second), abs(third)) < 0.35 and jumps > 0.75:
            return Pattern.YEAR_IN_Q4
        # Gains and losses partly cancel in a running total, but it keeps its sign until the year is over.
        keeps_sign = np.mean(np.concatenate(self.same_sign[1:])) - np.mean(self.same_sign[0])
        if has_enough and keeps_sign > 0.2 and self.leans_to(Pattern.YEAR_TO_DATE):
            return Pattern.YEAR_TO_DATE
        falls = np.mean(self.growth[0] < -1) - np.mean(within < -1)
        if has_enough and self.is_positive and falls > 0.2 and np.quantile(self.growth[0], 0.75) > -0.25:
            return Pattern.MIXED
        carries_over = np.median(np.abs(self.growth[0])) < 0.25
        return Pattern.STEADY if carries_over or (self.is_positive and abs(first) < 0.2) else None

    @property
    def has_single_quarters(self) -> bool:
        """Whether many firms of a positive item neither rise through the year nor start again after it."""
        falls, carries_on = np.mean(np.concatenate(self.growth[1:]) < 0), np.mean(self.growth[0] > -0.25)
        return bool(self.is_positive and len(self.growth[0]) >= _ENOUGH and falls > 0.04 and carries_on > 0.1)

    def leans_to(self, pattern: Pattern) -> bool:
        """A fainter sign, which is enough where the file's other items have that pattern."""
        first, second, third, fourth = self._medians
        rise = second + third if pattern is Pattern.YEAR_TO_DATE else fourth
        return bool(first < -0.3 and rise > 0.25)


def overlaps(steps: Steps, item: Floats) -> bool:
    """Whether each value seems to be a sum over the last four quarters.

    What enters such a sum leaves it a year later, so each bend in the series comes back reversed.
    A quarter's own amounts bend the same way each year, or at random.
    """
    change = np.append(item[steps.records] - item[steps.previous], np.nan)
    bends = np.append(np.sign(change[:-1] - change[steps.earlier(1)]), np.nan)
    agreement = bends[:-1] * bends[steps.earlier(4)]
    seasons = [agreement[(steps.months // 3 == season) & (np.abs(agreement) == 1)] for season in range(4)]
    return all(len(season) >= _ENOUGH and season.mean() < -0.12 for season in seasons)


def restarts_yearly(steps: Steps, item: Floats) -> bool:
    """Whether the item halves about once in four quarters, and at the same time of each firm's year."""
    growth = steps.growth(item)
    a_year_ago = np.append(growth, np.nan)[steps.earlier(4)]
    rows = np.flatnonzero(~np.isnan(growth + a_year_ago))[: 20 * _PLENTY]
    now, then = growth[rows] < -np.log(2), a_year_ago[rows] < -np.log(2)
    return bool(then.sum() >= _FEWEST and 0.15 < then.mean() < 0.4 and now[then].mean() > 0.7)


def first_quarter_months(steps: Steps, items: list[Floats], firms: int) -> tuple[int, Integers]:
    """The month in which most firms' first fiscal quarter ends, and each firm's; 0 is January.

    `items` restart with each fiscal year. A firm differs from the rest only if its first four years show it.
    """
    if not items:
        return _MARCH, np.full(firms, _MARCH)
    falls = [np.nan_to_num(np.clip(-steps.growth(item) / np.log(4), -1, 1)) for item in items]
    restarts = np.median(falls, axis=0)
    rank = pl.DataFrame({"firm": steps.firms}).select(pl.int_range(pl.len()).over("firm")).to_series()
    early = rank.to_numpy() < _STEPS_OF_A_FIRM
    counts = np.zeros((firms, 12))
    np.add.at(counts, (steps.firms[early], steps.months[early]), restarts[early])
    usual = int(counts.sum(axis=0).argmax())
    counts[:, usual] += 0.75
    return usual, counts.argmax(axis=1)
