"""What summary.json says of a walk forward."""

from pydantic import Field

from alphasieve.run_folder.json_model import JsonModel

RULES = ("anomaly", "confirmed", "discovery", "t2", "t3", "top1")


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
    halves: list[Earned]
    years: dict[str, dict[str, float | None]]
    """The mean `alpha` and `promised` of each calendar year."""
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
