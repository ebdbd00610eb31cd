"""Every anomaly that a chain of runs has listed, followed from the month after its first listing."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from alphasieve.errors import AlphasieveError
from alphasieve.factor_models.loadings import coefficients
from alphasieve.factor_models.sample import Window, model_factors
from alphasieve.factor_models.spanning import with_strategies
from alphasieve.numerics.arrays import Floats
from alphasieve.numerics.least_squares import fit_intercepts
from alphasieve.run_folder import layout
from alphasieve.run_folder.blocks import block_rows
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import Json
from alphasieve.run_folder.track_record import Listing
from alphasieve.selection.lists import select
from alphasieve.selection.series import ReturnSeries
from alphasieve.settings import Settings
from alphasieve.strategies.formulas.definitions import Definitions
from alphasieve.strategies.groups import correlations
from alphasieve.strategies.rules import RULES
from alphasieve.strategies.settings import CHOICE_OF_SIGNALS, SortSettings
from alphasieve.strategies.signals.grid import quote_variable
from alphasieve.strategies.subsets import with_typed_formula
from alphasieve.tracking.novelty import TWINS

_FILTERS = ("universe", "us_common_only", "min_price", "min_size_percentile", "exclude_financials")
_CONSTRUCTION = ({*SortSettings.model_fields} - CHOICE_OF_SIGNALS) | {
    "rebalance",
    "formation_month",
    *_FILTERS,
}
_RELATED, _DISTINCT_T = 0.5, 3.0
"""A strategy that correlates less with an anomaly, or keeps a higher t against it, is not its twin."""


def carry_forward(old: StoredRun | None, new: StoredRun) -> list[Listing]:
    """The record as of `new`: what `old` and `new` have on record, and the anomalies that `new` lists."""
    if not new.has_returns:
        return []
    own = new.track_record or []
    if old and own:
        # What `new` listed for the first time may turn out to be a twin of something in `old`'s record.
        own = [one for one in own if one.first_listed < str(new.sample.months[new.sample.window.stop - 1])]
    earlier = [*(listings_of(old) if old else ()), *own]
    # Of two listings from one month, the longer has the months of the runs between `old` and `new`.
    in_order = sorted(earlier, key=lambda one: (one.first_listed, -len(one.hedged)))
    first = {_identity(one): one for one in reversed(in_order)}
    record = _Record(new, sorted(first.values(), key=earlier.index))
    record.add(new.anomalies["signal"].to_list(), new.sample.window)
    return record.followed()


def record_of_screens(run: StoredRun, screens: Iterable[tuple[Window, list[str]]]) -> list[Listing]:
    """The record that a chain of runs on these windows, with these anomalies, would have by the holdout."""
    record = _Record(run, [])
    for window, anomalies in screens:
        record.add(anomalies, window)
    return record.followed(run.sample.window.stop)


def listings_of(run: StoredRun) -> list[Listing]:
    """A run stored without a record starts one with its own anomalies."""
    if run.track_record is not None or not run.has_returns:
        return run.track_record or []
    record = _Record(run, [])
    stored = layout.ANOMALIES in run.manifest
    record.add(run.anomalies["signal"].to_list() if stored else _search_again(run), run.sample.window)
    return record.followed()


def _search_again(run: StoredRun) -> list[str]:
    """Format 1 knew no anomalies. These are the ones that screening it again would list."""
    table, sample = run.table(layout.STRATEGIES), run.sample
    order = run.grid.precedence() if run.grid else table["signal"].rank("ordinal").to_numpy()
    series = ReturnSeries(
        table["signal"], run.series, order, run.summary.block_rows or block_rows(len(table))
    )
    settings = run.settings.model_copy(update={"bootstrap": Settings().bootstrap})
    found = select(series, sample.regressors(settings.model), sample.window, settings, measured=table)
    return table["signal"].gather(found.tested[found.anomalies.entries]).to_list() if found.anomalies else []


def _identity(listing: Listing) -> tuple[str, str]:
    return listing.definition, str(sorted(listing.construction.items()))


class _Record:
    """Listings, and what one run can tell of them."""

    def __init__(self, run: StoredRun, listings: list[Listing]) -> None:
        self._run, self._listings = run, listings
        self._definitions = Definitions(run.grid.formulas if run.grid else {})
        self._series: dict[str, Floats] = {}

    @cached_property
    def _construction(self) -> Json:
        """Only what differs from the defaults, so that a setting added later changes no strategy."""
        if self._run.grid is None:
            return {}
        chosen = self._run.settings.model_dump(mode="json", include=_CONSTRUCTION, exclude_defaults=True)
        return chosen | {name: self._definitions.of(chosen[name]) for name in RULES if name in chosen}

    def _define(self, signal: str) -> str:
        if (grid := self._run.grid) is None:
            return signal
        return self._definitions.of(
            quote_variable(signal) if signal in (*grid.given, *grid.formulas) else signal
        )

    def _returns(self, signal: str) -> Floats:
        if signal not in self._series:
            self._series[signal] = self._run.returns([signal])[0].astype(float)
        return self._series[signal]

    def _screened(self, listing: Listing) -> Floats | None:
        """Its returns, if the run has the same strategy under some name."""
        run = self._run
        for name in (listing.signal, *(run.grid.formulas if run.grid else ())):
            try:
                if (self._define(name), self._construction) == (listing.definition, listing.construction):
                    return self._returns(name)
            except AlphasieveError:
                continue
        return None

    def _sorted_anew(self, listing: Listing) -> Floats | None:
        """For a formula that has been edited or dropped, while the run still has its data."""
        if self._run.grid is None or listing.construction != self._construction:
            return None
        try:
            return (
                with_typed_formula(self._run.sorter, listing.definition)
                .returns(np.array([0]))[0]
                .astype(float)
            )
        except AlphasieveError:
            return None

    def add(self, anomalies: list[str], window: Window) -> None:
        """One screening's list. Each anomaly is on record, takes the place of one that is, or is new."""
        listings = [one.model_copy(update={"listed_as": None}) for one in self._listings]
        places = {_identity(one): place for place, one in enumerate(listings)}
        construction = str(sorted(self._construction.items()))
        known = {name: places.get((self._define(name), construction)) for name in anomalies}
        vacant = set(places.values()) - set(known.values())
        for name, place in known.items():
            twins = {}
            if (
                place is None
                and (place := self._twin_of(name, {i: listings[i] for i in sorted(vacant)}, window))
                is not None
            ):
                vacant.remove(place)
                twins = {"twins": list(dict.fromkeys([*listings[place].twins, name]))}
            if place is None:
                listings.append(self._listing(name, window))
            else:
                listings[place] = listings[place].model_copy(update={"listed_as": name, **twins})
        self._listings = listings

    def _twin_of(self, signal: str, vacant: dict[int, Listing], window: Window) -> int | None:
        """Only a strategy that is still screened has twins, so an edited formula is always new."""
        found = {
            place: series for place, one in vacant.items() if (series := self._screened(one)) is not None
        }
        if not found:
            return None
        ours, theirs = window.of(self._returns(signal)[None]), window.of(np.array(list(found.values())))
        related = np.abs(correlations(ours, theirs))[0]
        nearest, settings = int(related.argmax()), self._run.settings
        factors = with_strategies(self._run.sample.regressors(settings.model, window), theirs[[nearest]])
        spanned = not abs(fit_intercepts(ours, factors, se=settings.se).t.item()) >= _DISTINCT_T
        return list(found)[nearest] if related[nearest] >= (_RELATED if spanned else TWINS) else None

    def _listing(self, signal: str, window: Window) -> Listing:
        sample, settings = self._run.sample, self._run.settings
        series, factors = window.of(self._returns(signal)), sample.regressors(settings.model, window)
        fit = coefficients(series, factors, settings.se)
        return Listing(
            signal=signal,
            definition=self._define(signal),
            construction=self._construction,
            first_listed=str(sample.months[window.stop - 1]),
            direction=-1 if fit.values[0] < 0 else 1,
            alpha=abs(fit.values[0]),
            se=fit.se[0],
            volatility=float(np.nanstd(series - factors @ fit.values[1:], ddof=1)),
            loadings=dict(zip(model_factors(settings.model), fit.values[1:].tolist(), strict=True)),
            listed_as=signal,
        )

    def followed(self, stop: int | None = None) -> list[Listing]:
        return [self._follow(one, stop) for one in self._listings]

    def _follow(self, listing: Listing, stop: int | None) -> Listing:
        """The run's months replace those on record, since they may have been corrected; the others stay."""
        sample = self._run.sample
        series = self._screened(listing)
        series = self._sorted_anew(listing) if series is None else series
        if series is None or not listing.loadings.keys() <= sample.factors.keys():
            return listing.model_copy(update={"followed": False})
        factors = sample.regressors(tuple(listing.loadings))  # which SMB it is depends on the others
        hedged = listing.direction * (series - factors @ np.array([*listing.loadings.values()]))
        since = (sample.months - np.datetime64(listing.first_listed)).astype(int) - 1
        months = dict(enumerate(listing.hedged))
        months |= {
            m: value
            for m, value in zip(since[:stop].tolist(), hedged.tolist(), strict=False)
            if m >= 0 and value == value
        }
        kept = [months.get(month) for month in range(max(months, default=-1) + 1)]
        return listing.model_copy(update={"hedged": kept, "followed": True})
