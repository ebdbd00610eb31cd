"""A run's result in plain words, the same in the terminal and the report."""

from typing import Any

from alphasieve.factor_models.sample import model_name
from alphasieve.reports.text import count, decimal, level, percent, plural

Summary = dict[str, Any]
LISTS = {"discovery": "Discoveries", "confirmed": "Confirmed"}


def headline(summary: Summary) -> str:
    noun = ("strategy", "strategies") if summary["sample"] else ("hypothesis", "hypotheses")
    found = (
        plural(summary["discoveries"], "discovery", "discoveries")
        if summary["discoveries"]
        else "No discoveries"
    )
    confirmed = (
        f"; {count(summary['confirmed']) if summary['confirmed'] else 'none'} confirmed"
        if summary["confirmation"]
        else ""
    )
    return f"{found} among {plural(summary['tested'], *noun)} tested{confirmed}"


def scope(summary: Summary) -> str:
    settings, sample = summary["settings"], summary["sample"]
    if not sample:
        return f"{plural(summary['signals'], summary['kind'] + ' value')}."
    what = plural(summary["signals"], "return series", "return series")
    if summary["variables"]:
        what = f"{plural(summary['signals'], 'signal')} from {plural(len(summary['variables']), 'variable')}"
    holdout = f" Months from {settings['holdout_from']} are held out." if settings["holdout_from"] else ""
    model = "Mean returns" if settings["model"] == "raw" else f"Alphas under {model_name(settings['model'])}"
    return (
        f"{what}, {sample['start']} to {sample['end']}. {model}, with {settings['se']} standard "
        f"errors.{holdout}"
    )


def promise(summary: Summary) -> str:
    gamma, alpha = summary["settings"]["gamma"], summary["settings"]["alpha"]
    return f"The promise: with probability {level(1 - alpha)}, at most {level(gamma)} of a list is luck."


def about_discoveries(summary: Summary) -> str:
    null, cut = summary["null"], summary["cut"]
    if null is None:
        return "Procedure 2 was not run."
    if null["kind"] == "given":
        return "Procedure 2 on the local fdr values given. It takes the tests as independent."
    shape = (
        f"N({decimal(null['mean'])}, {decimal(null['sd'])}²)" if null["kind"] == "empirical" else "N(0, 1)"
    )
    hurdle = f"|z| of {decimal(cut['z_needed'])}" + (
        f" (|t| of {decimal(cut['t_needed'])})" if cut.get("t_needed") else ""
    )
    outcome = (
        f"The weakest listed has {hurdle}."
        if summary["discoveries"]
        else f"A first one needed about {hurdle}."
    )
    return f"Procedure 2 under the {null['kind']} null, {shape}. {outcome} It takes the tests as independent."


def about_confirmed(summary: Summary) -> str:
    confirmation = summary["confirmation"]
    if confirmation is None:
        return "Not run: " + (
            "local fdr values say nothing of their own error."
            if summary["kind"] == "lfdr"
            else "draws is 0."
            if not summary["settings"]["draws"]
            else "nothing was tested."
        )
    if confirmation["allows_for"] != "dependence":
        return (
            "Averaged over the uncertainty of the fitted model. Without return series, dependence cannot "
            "be allowed for."
        )
    weakest = (
        f" The weakest listed has |t| of {decimal(confirmation['threshold'])}."
        if summary["confirmed"]
        else ""
    )
    return (
        f"{count(summary['settings']['draws'])} resamplings of the months, which allow for dependence "
        f"between strategies.{weakest}"
    )


def about_theoretical(summary: Summary) -> str | None:
    if summary["theoretical_discoveries"] is None:
        return None
    return "The same procedure against N(0, 1), which overcounts when the null is wider than that."


def _resampled(summary: Summary) -> bool:
    return summary["confirmation"] is not None and summary["confirmation"]["allows_for"] == "dependence"


def cautions(summary: Summary) -> list[str]:
    """Where the promise is weakest for these lists. The named warnings are about the data and the fit."""
    notes, settings = [], summary["settings"]
    if summary["discoveries"] and summary["sample"]:
        remedy = (
            "Rely on the confirmed list; the stress command measures both on this run."
            if _resampled(summary)
            else "Run again with draws for the confirmed list."
        )
        notes.append(
            "Strategies that share stocks are not independent, and Procedure 2 can then break its promise. "
            f"{remedy}"
        )
    if summary["discoveries"] and summary["variables"] and settings["null"] == "theoretical":
        notes.append(
            "Luck among mined signals is often wider than N(0, 1), and the theoretical null then lists far "
            "too "
            "many. Compare the counts under the empirical null."
        )
    if summary["discoveries"] and summary["cut"]["lfdr"] > 0.5:
        notes.append(
            f"The last discovery has an lfdr of {decimal(summary['cut']['lfdr'])}. After many sure effects, "
            "Procedure 2 spends its allowance on some that are probably luck, so read each one's lfdr."
        )
    if _resampled(summary) and 0 < summary["confirmed"] * settings["gamma"] < 1:
        notes.append(
            "A confirmed list this short has no room for one false entry, and skewed returns make one "
            "somewhat "
            "likelier than promised. Be wary of those near the threshold."
        )
    return notes


def reading(summary: Summary) -> list[str]:
    """What to make of the counts."""
    notes = []
    if summary["null"] and not summary["discoveries"]:
        notes.append(
            "By Procedure 2, nothing stands out from what a search of this size finds by luck. That is a "
            "result, not a failure: the nearest misses show how far off the best were."
        )
    if summary["confirmed"] > summary["discoveries"] and _resampled(summary):
        notes.append("The two lists come from separate tests, so the confirmed one can be the longer.")
    if groups := summary["evidence"].get("groups"):
        left = summary["evidence"]["ungrouped"]
        rest = f", the most that max_groups allows, and {count(left)} fit none of them" if left else ""
        formed = plural(len(groups), "group")
        notes.append(f"By the correlation of their returns, the listed strategies form {formed}{rest}.")
    if summary["settings"]["holdout_from"]:
        notes += later_months(summary["evidence"]["holdout"], "In the holdout")
    return notes


def later_months(portfolios: dict[str, Any], when: str, whose: str = "the") -> list[str]:
    """How each list did afterwards, with every strategy traded in the direction of its alpha."""
    sentences = []
    for name, noun in (("discovery", "discoveries"), ("confirmed", "confirmed strategies")):
        if result := portfolios[name]:
            alpha = (
                ""
                if result["alpha"] is None
                else f", an alpha of {percent(result['alpha'])} (t = {decimal(result['t'])})"
            )
            sentences.append(
                f"{when}, {whose} {noun} together earned {percent(result['mean_return'])} a month over "
                f"{plural(result['months'], 'month')}{alpha}; {count(result['profitable'])} of "
                f"{count(result['strategies'])} made money."
            )
    return sentences
