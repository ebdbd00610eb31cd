"""summary.json as typed records. A field with a default is one that some released runs lack."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator

from alphasieve.run_folder.warnings import StoredWarning
from alphasieve.settings import Settings

LISTS = ("anomaly", "confirmed", "discovery")
RULES = (*LISTS, "t2", "t3", "top1")
"""Those that a walk follows."""

Json = dict[str, Any]
"""Stored and shown as it is: nothing is computed from it."""


class JsonModel(BaseModel):
    """A figure that does not exist is NaN when it is computed, and None once it has been stored."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def stored(self) -> Json:
        return self.model_dump(exclude_unset=True, by_alias=True)


class MonthSpan(JsonModel):
    start: str
    end: str
    months: int


class FittedNull(JsonModel):
    kind: Literal["empirical", "theoretical", "given"]
    method: str | None
    symmetric: bool | None
    mean: float | None
    sd: float | None
    p0: float | None


class DiscoveryCut(JsonModel):
    k1: int | None
    k2: int | None
    k: int
    tied: int
    lfdr: float | None
    z_needed: float | None
    tail: float | None
    t_needed: float | None = None


class FalseShare(JsonModel):
    mean: float | None
    quantiles: dict[str, float | None]


class GridCell(JsonModel):
    procedure: str
    null: str
    gamma: float
    alpha: float
    discoveries: int


class HowConfirmed(JsonModel):
    """All but the first and last field are for resampled returns."""

    method: str
    bootstrap: str | None = None
    block_months: int | None = None
    autocorrelation: float | None = None
    draws: int | None = None
    stepm: int | None = None
    rsw: int | None = None
    luck: float | None = None
    gamma: float | None = None
    alpha: float | None = None
    rejected: int | None = None
    threshold: float | None = None
    critical_value: float | None = None
    """The judged |t| that the best series had to reach. The next two are shares by which it was raised."""
    raised_for_dependence: float | None = None
    raised_for_looks: float | None = None
    balanced: int | None = None
    """How many series had their |t| divided by their own noise."""
    smoothest: dict[str, float] = {}
    """The noise of those that the warning names."""
    allows_for: Literal["dependence", "estimation error"]


class AnomalySearch(JsonModel):
    """The lists have an entry for each step: before the first anomaly, and after each."""

    stopped: Literal["spanned", "max_anomalies", "months"]
    critical_values: list[float | None]
    significant: list[int]
    sharpe: list[float | None]
    largest_t_after: float | None
    confirmed_explained: int


class Later(JsonModel):
    """A list traded with equal weights, in months that had no part in choosing it."""

    strategies: int
    profitable: int
    months: int
    mean_return: float | None
    alpha: float | None
    t: float | None


class LaterLists(JsonModel):
    anomaly: Later | None = None
    discovery: Later | None
    confirmed: Later | None


class MarketSharpe(JsonModel):
    sharpe: float | None
    sharpe_first_half: float | None
    sharpe_second_half: float | None


class VariableShare(JsonModel):
    variable: str
    listed_share: float
    tested_share: float


class StrategyGroup(JsonModel):
    group: int
    representative: str
    alpha: float
    t: float
    members: int
    discoveries: int
    confirmed: int
    variables: dict[str, float]


class Outlier(JsonModel):
    stock: str | None
    month: str
    value: float
    share: float


class Carried(JsonModel):
    """A strategy of which `InfluenceWarning` warns."""

    signal: str
    listed: bool
    alpha: float
    t: float
    alpha_without: float
    t_without: float
    outliers: list[Outlier]


class CostsUsed(JsonModel):
    """The fields are those of `StockCosts`."""

    flat: float
    median: float | None
    stock_months: int
    filled: int
    borrowed_months: int
    capped: int


class Evidence(JsonModel):
    """Filled in piece by piece. Only the pieces that were set are stored."""

    model_config = ConfigDict(frozen=False)

    market: MarketSharpe | None = None
    holdout: LaterLists | None = None
    variables: list[VariableShare] = []
    groups: list[StrategyGroup] = []
    ungrouped: int = 0
    costs: CostsUsed | None = None
    influence: list[Carried] = []
    too_good: list[str] = []
    classics_left_out: dict[str, str] = {}


class Moves(JsonModel):
    gained: int
    lost: int
    kept: int


class NewMonths(LaterLists):
    start: str
    end: str


class AnomalyMove(JsonModel):
    signal: str
    change: Literal["new", "kept", "spanned", "faded", "replaced"]
    t: float | None
    """Of a new run's anomaly, against the old ones too; of an old one, against the factors alone."""
    nearest: str | None = None


class TrackRow(JsonModel):
    """A row of the track record. Alphas are in the `direction` of the first listing."""

    signal: str
    definition: str
    first_listed: str
    direction: int
    alpha_then: float
    benchmark: float
    months: int
    alpha_since: float | None
    low: float | None
    high: float | None
    verdict: Literal["too_early", "holding", "decayed"]
    months_if_steady: int | None
    months_if_dead: int | None
    listed_as: str | None
    followed: bool


class Changes(JsonModel):
    old: str
    old_request: str
    list_changed: bool
    new_anomalies: int | None = None
    """None unless both runs searched for anomalies."""
    anomalies: list[AnomalyMove] = []
    not_searched: str | None = None
    """``old`` or ``new``, if that run alone did not."""
    lists: dict[str, Moves]
    data: list[str]
    settings: dict[str, Json]
    in_common: int
    t_correlation: float | None
    new_months: NewMonths | None
    track_record: list[TrackRow] = []
    decayed: list[str] = []
    """The anomalies that have decayed since the old run, or earlier if the new one still lists them."""


class Earned(JsonModel):
    """Monthly means over the `months` in which a rule had a member, with 95% intervals."""

    start: str
    end: str
    months: int
    empty_months: int
    members: float | None = None
    mean_return: float | None = Field(None, alias="return")
    alpha: float | None = None
    promised: float | None = None
    information_ratio: float | None = None
    kept: float | None = None
    kept_low: float | None = None
    kept_high: float | None = None
    cost: float | None = None
    net_alpha: float | None = None
    net_low: float | None = None
    net_high: float | None = None


class RuleResult(Earned):
    kept_refitted: float | None
    """`kept` without what the factors still explain of the hedged return, in the months held."""
    halves: list[Earned]
    years: dict[str, dict[str, float]]
    """The mean `alpha` and `promised` of each calendar year that had a member."""
    stayed: list[float | None]
    """The share of members that the next 1, 2, ... screens all list again."""


class ScreenMade(JsonModel):
    """It read the months from `start`, and before `held_from`."""

    start: str
    held_from: str
    tested: int
    listed: dict[str, int]
    anomalies: list[str]
    exact: bool
    """False if it took its hurdles from an earlier screen."""


class WalkSummary(JsonModel):
    start: str
    end: str
    rules: dict[str, RuleResult]
    screens: list[ScreenMade]
    costed: int | None
    """A list longer than this is charged the cost of a sample of its members."""
    dropped_variables: int = 0
    """Left out by `min_coverage` on the whole sample, and so missing from every screen."""


class NoWalk(JsonModel):
    """For a run of return series that has no walk."""

    could_start: str | None
    months_needed: int


class Summary(JsonModel):
    format_version: int
    kind: str
    signals: int
    tested: int
    anomalies: int = 0
    discoveries: int
    confirmed: int
    statuses: dict[str, int]
    families: dict[str, int] = {}
    sample: MonthSpan | None
    variables: list[str] | None
    null: FittedNull | None
    cut: DiscoveryCut | None
    theoretical_discoveries: int | None
    fdp: FalseShare | None
    grid: list[GridCell]
    confirmation: HowConfirmed | None
    anomaly_search: AnomalySearch | None = None
    walk: WalkSummary | None = None
    no_walk: NoWalk | None = None
    block_rows: int | None
    sorting: str | None
    warnings: list[Annotated[StoredWarning, PlainValidator(StoredWarning.parse), PlainSerializer(str)]]
    evidence: Evidence
    settings: Settings
    inputs: dict[str, list[Json]]
    versions: dict[str, str]
    request: str
    data: Json
    changes: Changes | None = None

    @property
    def resampled(self) -> bool:
        return self.confirmation is not None and self.confirmation.allows_for == "dependence"

    def stored(self) -> Json:
        return super().stored() | {"settings": self.settings.model_dump(mode="json")}
