"""A run's result in plain words, the same in the terminal and the report."""

from typing import NamedTuple

from alphasieve.data_schema.findings import Finding
from alphasieve.factor_models.sample import model_name
from alphasieve.reports.text import count, decimal, level, percent, plural
from alphasieve.run_folder.summary import LaterLists, Summary
from alphasieve.run_folder.warnings import StoredWarning
from alphasieve.testing.settings import FEWEST_VALUES

NOUNS = {"anomaly": "anomalies", "confirmed": "confirmed strategies", "discovery": "discoveries"}


class Answer(NamedTuple):
    """One of the three lists. `length` is None if it was not made, and `promise` is then empty."""

    title: str
    length: int | None
    promise: str
    detail: str


def headline(summary: Summary) -> str:
    noun = ("strategy", "strategies") if summary.sample else ("hypothesis", "hypotheses")
    among, search = f"among {plural(summary.tested, *noun)} tested", summary.anomaly_search
    if search is None:
        found = (
            plural(summary.discoveries, "discovery", "discoveries")
            if summary.discoveries
            else "No discoveries"
        )
        confirmed = f"; {count(summary.confirmed) if summary.confirmed else 'none'} confirmed"
        return f"{found} {among}{confirmed if summary.confirmation else ''}"
    if not summary.anomalies:
        return (
            f"No anomaly {among}" if search.stopped == "spanned" else f"Too few months for an anomaly {among}"
        )
    found = plural(summary.anomalies, "distinct anomaly", "distinct anomalies")
    found = found if search.stopped == "spanned" else f"The first {found}"
    if summary.confirmed <= summary.anomalies:
        return f"{found} {among}"
    explained = (
        "all"
        if search.confirmed_explained == summary.confirmed
        else f"{count(search.confirmed_explained)} of the"
    )
    verb = "explains" if summary.anomalies == 1 else "explain"
    return f"{found} {verb} {explained} {count(summary.confirmed)} confirmed strategies"


def scope(summary: Summary) -> str:
    settings, sample = summary.settings, summary.sample
    if not sample:
        return f"{plural(summary.signals, summary.kind + ' value')}."
    what = (
        _signals(summary)
        if summary.kind == "mined"
        else plural(summary.signals, "return series", "return series")
    )
    holdout = f" Months from {settings.holdout_from} are held out." if settings.holdout_from else ""
    model = "Mean returns" if settings.model == "raw" else f"Alphas under {model_name(settings.model)}"
    return (
        f"{what}, {sample.start} to {sample.end}; {count(summary.tested)} tested. {model}, before trading "
        f"costs, with {settings.se} standard errors.{holdout}{_returns_taken(summary)}"
    )


def _returns_taken(summary: Summary) -> str:
    """No check can tell the total returns of funds with a low beta from excess returns, so always say."""
    if summary.kind != "returns":
        return ""
    if came_as := summary.data.get("returns_are"):
        how = ", and the risk-free rate was taken off" if came_as == "total" else ", as you said"
        return f" Returns were taken as {came_as} returns{how}."
    rate = summary.data.get("mean_rf")
    here = "" if rate is None else f", {percent(rate)} a month here"
    return (
        " Returns were taken as given, as excess returns. If they are funds' total returns, each alpha is "
        f"too high by the risk-free rate{here}: use --returns-are total."
    )


def _signals(summary: Summary) -> str:
    given, formulas = summary.families.get("given", 0), summary.families.get("formula", 0)
    mined, variables = summary.signals - given - formulas, len(summary.variables or ())
    kinds = {
        f"{plural(mined, 'signal')} from {plural(variables, 'variable')}": mined,
        plural(given, "signal of your own", "signals of your own"): given,
        plural(formulas, "formula"): formulas,
    }
    often = summary.settings.rebalance.replace("annual", "yearly")
    return ", plus ".join(kind for kind, some in kinds.items() if some) + f", rebalanced {often}"


def answers(summary: Summary) -> list[Answer]:
    """In reading order. Bare statistics have no anomalies, and lead with the paper's list."""
    if summary.sample:
        return [_anomalies(summary), _confirmed(summary), _discoveries(summary)]
    return [_discoveries(summary), _confirmed(summary)]


def _share_promise(summary: Summary) -> str:
    gamma, alpha = summary.settings.gamma, summary.settings.alpha
    return f"with probability {level(1 - alpha)}, at most {level(gamma)} of them are false"


def _anomalies(summary: Summary) -> Answer:
    settings, search = summary.settings, summary.anomaly_search
    if search is None:
        why = (
            "max_anomalies is 0."
            if summary.tested and not settings.max_anomalies
            else _why_not_resampled(summary)
        )
        return Answer("Anomalies", None, "", f"Not searched for: {why}")
    promise = (
        f"The few distinct effects, by a fixed |t| of {settings.anomaly_t:g}. That carries no promise."
        if settings.anomaly_t
        else f"The few distinct effects. Once they span every alpha, one more is added with "
        f"probability at most {level(settings.alpha)}."
    )
    if search.largest_t_after is None:
        return Answer(
            "Anomalies", summary.anomalies, promise, "No other strategy is left to test against them."
        )
    largest = "With them as factors, the largest |t| left" if summary.anomalies else "The largest |t|"
    needed = (
        f"{'another' if summary.anomalies else 'an anomaly'} needed {decimal(search.critical_values[-1])}"
    )
    return Answer(
        "Anomalies", summary.anomalies, promise, f"{largest} is {decimal(search.largest_t_after)}; {needed}."
    )


def _why_not_resampled(summary: Summary) -> str:
    if summary.kind == "lfdr":
        return "local fdr values say nothing of their own error."
    return "nothing was tested." if summary.settings.draws else "draws is 0."


def _confirmed(summary: Summary) -> Answer:
    how = summary.confirmation
    if how is None:
        return Answer("Confirmed", None, "", f"Not run: {_why_not_resampled(summary)}")
    if not summary.resampled:
        promise = "The same promise, on the same condition."
        detail = "It allows for the error of the fitted model. Dependence would need return series."
        return Answer("Confirmed", summary.confirmed, promise, detail)
    blocks = f" in blocks of {how.block_months}" if how.block_months != 1 else ""
    cause = ", as the returns look autocorrelated" if blocks and how.autocorrelation else ""
    weakest = f" The weakest listed has |t| of {decimal(how.threshold)}." if summary.confirmed else ""
    beyond = " beyond their costs" if summary.settings.screen_on == "net" else ""
    promise = (
        f"The strategies that have an alpha{beyond}. Even if they are dependent: {_share_promise(summary)}."
    )
    detail = f"From {count(how.draws)} resamplings of the months{blocks}{cause}.{weakest}"
    if (how.raised_for_dependence or 0) >= 0.02:
        detail += f" Serial dependence raised the critical value by {percent(how.raised_for_dependence, 0)}."
    if how.smoothest:
        detail += (
            f" {count(how.balanced)} series faced their own noise, above all {next(iter(how.smoothest))}."
        )
    return Answer("Confirmed", summary.confirmed, promise, detail)


def _discoveries(summary: Summary) -> Answer:
    null, cut = summary.null, summary.cut
    if null is None or cut is None:
        why = f": it needs {FEWEST_VALUES} strategies or more" if summary.tested < FEWEST_VALUES else ""
        return Answer("Discoveries", None, "", f"The paper's Procedure 2 was not run{why}.")
    doubt = ", as strategies seldom are" if summary.sample else ""
    promise = f"The paper's Procedure 2. Only if the tests are independent{doubt}: {_share_promise(summary)}."
    if summary.resampled:
        promise = f"The paper's Procedure 2. The same promise, but only if the tests are independent{doubt}."
    if null.kind == "given":
        return Answer("Discoveries", summary.discoveries, promise, "From the local fdr values given.")
    hurdle = f"|z| of {decimal(cut.z_needed)}" + (
        f" (|t| of {decimal(cut.t_needed)})" if cut.t_needed else ""
    )
    outcome = (
        f"The weakest listed has {hurdle}." if summary.discoveries else f"A first one needed about {hurdle}."
    )
    detail = f"Under the theoretical null, N(0, 1). {outcome}"
    if null.kind == "empirical":
        detail = f"Under the empirical null, N({decimal(null.mean)}, {decimal(null.sd)}²). {outcome}"
        if summary.theoretical_discoveries is not None:
            detail += (
                f" Under the theoretical null, N(0, 1), it lists {count(summary.theoretical_discoveries)}."
            )
    return Answer("Discoveries", summary.discoveries, promise, detail)


def doubts_about_the_data(summary: Summary) -> list[StoredWarning]:
    """The warnings that come before the result, since it may mean nothing if they are right."""
    return [warning for warning in summary.warnings if issubclass(warning.kind, Finding)]


def cautions(summary: Summary) -> list[str]:
    """What weakens the lists of this run. The named warnings are about the data and the fit."""
    notes, settings, search = [], summary.settings, summary.anomaly_search
    if search and search.stopped != "spanned":
        limit = "max_anomalies" if search.stopped == "max_anomalies" else "a tenth of the months"
        notes.append(
            f"The search stopped at its limit, {limit}, while "
            f"{plural(search.significant[-1], 'strategy', 'strategies')} still beat the critical value. The "
            f"anomalies listed do not span every alpha."
        )
    if summary.resampled and summary.confirmed and settings.bootstrap == "wild":
        notes.append(
            "The wild bootstrap takes returns to be symmetric, and lists too many when they are skewed. "
            "Screen again with --set bootstrap=adaptive, the default."
        )
    if summary.discoveries and summary.sample and not summary.resampled:
        notes.append("Procedure 2 often breaks its promise on dependent strategies. Run again with draws.")
    if summary.discoveries and summary.variables and settings.null == "theoretical":
        notes.append(
            "Luck among mined signals is often wider than N(0, 1), and the theoretical null then lists far "
            "too many. Compare the counts under the empirical null."
        )
    if summary.discoveries and summary.cut and (summary.cut.lfdr or 0) > 0.5:
        notes.append(
            f"The last discovery has an lfdr of {decimal(summary.cut.lfdr)}. After many sure effects, "
            "Procedure 2 spends its allowance on some that are probably false, so read each one's lfdr."
        )
    return notes


def reading(summary: Summary) -> list[str]:
    """What to make of the counts."""
    notes, search = [], summary.anomaly_search
    if summary.tested and not (summary.anomalies or summary.confirmed or summary.discoveries):
        notes.append(
            "Nothing stands out from what a search of this size finds by luck. That is a result, not a "
            "failure: the nearest misses show how far off the best were."
        )
    if (
        search
        and summary.anomalies
        and search.stopped == "spanned"
        and search.confirmed_explained < summary.confirmed
    ):
        rest = summary.confirmed - search.confirmed_explained
        notes.append(
            f"Confirmed, but neither explained by the anomalies nor strong enough to be one: "
            f"{plural(rest, 'strategy', 'strategies')}."
        )
    return notes


def later_months(portfolios: LaterLists, when: str, whose: str = "the") -> list[str]:
    """How each list did afterwards, with every strategy traded in the direction of its alpha."""
    sentences = []
    for name, noun in NOUNS.items():
        if result := getattr(portfolios, name):
            alpha = (
                ""
                if result.alpha is None
                else f", an alpha of {percent(result.alpha)} (t = {decimal(result.t)})"
            )
            sentences.append(
                f"{when}, {whose} {noun} together earned {percent(result.mean_return)} a month over "
                f"{plural(result.months, 'month')}{alpha}; {count(result.profitable)} of "
                f"{count(result.strategies)} made money."
            )
    return sentences
