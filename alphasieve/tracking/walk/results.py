"""What each rule kept of its alpha over a walk, and so what to expect of today's lists."""

from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np
import polars as pl

from alphasieve.factor_models.performance import FEWEST_LATER_MONTHS, sharpe_ratio
from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.run_folder.layout import EXPECTED_COLUMNS
from alphasieve.run_folder.summary import LISTS, Earned, RuleResult
from alphasieve.testing.long_run import margin_of_mean
from alphasieve.tracking.walk.schedule import FEWEST_HELD


def judge_rule(months: pl.DataFrame, lists: Sequence[Integers], factors: Floats) -> RuleResult:
    """`months` are one rule's rows of the walk, with `factors`, and `lists` its members at each screen."""
    half, years = len(months) // 2, pl.col("month").str.head(4).alias("year")
    by_year = months.drop_nulls("alpha").group_by(years, maintain_order=True).agg("alpha", "promised")
    # Picking a high alpha also picks loadings that are too low, so the hedge leaves some factor premium in.
    refitted = estimate_alphas(
        months["alpha"].to_numpy()[None].copy(), factors, se="ols", min_months=FEWEST_LATER_MONTHS
    )
    whole, alpha = earned(months), refitted.alpha.item()
    return RuleResult(
        **whole.model_dump(by_alias=True),
        kept_refitted=alpha / whole.promised if whole.promised and np.isfinite(alpha) else None,
        halves=[earned(months[:half]), earned(months[half:])],
        years={year: {"alpha": fmean(got), "promised": fmean(due)} for year, got, due in by_year.iter_rows()},
        stayed=shares_that_stay(lists),
    )


def earned(months: pl.DataFrame) -> Earned:
    """The members' dependence is in the monthly returns of their list, and that over time in the margins."""
    held = months.drop_nulls("alpha")
    figures = {"start": months["month"][0], "end": months["month"][-1], "months": len(held)}
    figures["empty_months"] = len(months) - len(held)
    if held.is_empty():
        return Earned.model_validate(figures)
    alpha, promised = held["alpha"].to_numpy(), held["promised"].to_numpy()
    net, kept = held["net_alpha"].drop_nulls().to_numpy(), alpha.mean() / promised.mean()
    figures |= (
        held.select("members", "return", "alpha", "promised", "cost", "net_alpha").mean().row(0, named=True)
    )
    figures["kept"] = kept
    if len(held) >= FEWEST_HELD:
        margin = margin_of_mean(alpha - kept * promised) / promised.mean()
        figures |= {"kept_low": kept - margin, "kept_high": kept + margin}
        figures["information_ratio"] = sharpe_ratio(alpha[None])[0]
    if net.size >= FEWEST_HELD:
        margin = margin_of_mean(net)
        figures |= {"net_low": net.mean() - margin, "net_high": net.mean() + margin}
    return Earned.model_validate(figures)


def shares_that_stay(lists: Sequence[Integers]) -> list[float | None]:
    """Of the members of a list, the share that is on each of the next 1, 2, ... lists without a break."""
    stayed = np.zeros(len(lists), np.int64)
    rows, streaks = np.empty(0, np.int64), np.empty(0, np.int64)
    for members in lists:
        _, now, before = np.intersect1d(members, rows, assume_unique=True, return_indices=True)
        longer = np.zeros(members.size, np.int64)
        longer[now] = streaks[before] + 1
        rows, streaks = members, longer
        stayed += np.bincount(streaks, minlength=len(lists))[::-1].cumsum()[::-1]
    could_have = np.cumsum([members.size for members in lists])[::-1]
    return [float(n / among) if among else None for n, among in zip(stayed[1:], could_have[1:], strict=True)]


def with_expected_alphas(listed: pl.DataFrame, rules: Mapping[str, RuleResult]) -> pl.DataFrame:
    """Each alpha times what its list kept: the shortest list that it is on, of those with an interval."""
    columns = [pl.lit(None).cast(kind) for kind in EXPECTED_COLUMNS.values()]
    for name in reversed(LISTS):
        if (rule := rules.get(name)) and rule.kept_low is not None:
            mean, *ends = (pl.col("alpha") * share for share in (rule.kept, rule.kept_low, rule.kept_high))
            ours = (mean, pl.min_horizontal(ends), pl.max_horizontal(ends), pl.lit(name))
            columns = [pl.when(name).then(new).otherwise(old) for new, old in zip(ours, columns, strict=True)]
    return listed.with_columns(**dict(zip(EXPECTED_COLUMNS, columns, strict=True)))
