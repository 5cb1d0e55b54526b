"""An experiment's answer in one sentence, and perhaps another on its forecasts."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache
from statistics import median
from typing import Any

from ....core.inference.optimum import Z95
from ....core.spec.experiment import Experiment
from ...documents import Average, SearchAnswer
from . import forecasts
from .comparison import Comparison
from .evidence import bayes_factor, less, separation
from .labels import label
from .posteriors import UNFINISHED, Evidence, is_posterior, with_interval

_MOST_NAMED = 4
_VERDICTS = {
    "within error": "so the two cannot be told apart within that error",
    "slight": "which is too slight to tell the two apart",
    "perhaps slight": "which within that error may be too slight to tell the two apart",
}


def _text(value: Any, digits: int = 4) -> str:
    text = (
        f"{value:.{digits}g}"
        if isinstance(value, float)
        else value
        if isinstance(value, str)
        else json.dumps(value)
    )
    if isinstance(value, float) and 10**digits <= abs(value) < 1e7:
        text = f"{value:.0f}"
    return text if len(text) <= 60 else text[:57] + "..."


def _listed(items: list[str]) -> str:
    items = (
        items if len(items) <= _MOST_NAMED + 1 else [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED} more"]
    )
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _setting(experiment: Experiment, values: Mapping[str, object]) -> str:
    given = {path: v for path, v in values.items() if v is not None or path in experiment.sweep}
    texts = {path: label(v, experiment.rivals(path, v), 60) for path, v in given.items()}
    return _listed([text if path == "case" else f"{path} = {text}" for path, text in texts.items()])


def _between(interval: list[float] | None, words: str = "") -> str:
    return f" ({words}{_text(interval[0])} to {_text(interval[1])})" if interval else ""


def _scored(name: str, mean: float, interval: list[float] | None = None) -> str:
    if "likelihood" in name:
        return f"a log-likelihood of {mean:.3f}"
    return (
        f"{'an' if name[0] in 'air' else 'a'} {name.replace('_', ' ')} of "
        f"{_text(mean)}{_between(interval, '95% interval ')}"
    )


def _score(point: Mapping[str, Any], *names: str) -> str | None:
    found: list[tuple[str, Average]] = [(name, point[name]) for name in names if point.get(name)]
    return next(
        (_scored(name, each["mean"], each["ci95"]) for name, each in found if each["mean"] is not None), None
    )


def _settling(point: Mapping[str, Any]) -> str:
    counted, done = point["tolerances"][0], point["done"]
    time = counted["median_settling_time"]
    half = "" if time is None else f", {'half of them' if done > 1 else 'and does so'} by t = {_text(time)}"
    return f"{counted['settled']:,} of {done:,} runs settle below {counted['tolerance']:g}{half}"


def _of_point(point: Mapping[str, Any], is_noisy: bool) -> str:
    """With no capital and no full stop."""
    done = point["done"]
    failed = point["diverged"] + (point.get("lost") or 0)
    if point["diverged"] == done:
        return "the run diverged" if done == 1 else f"all {done:,} runs diverged"
    if point["scope"] == "data":
        score = _score(point, "log_likelihood", "forecast_innovation_rms", "innovation_rms")
        if passive := _score(point, "passive_innovation_rms"):
            score = f"{score}, and {passive}" if score else passive
        elif not failed and (point.get("log_likelihood") or {}).get("mean") == 0:
            return "the run only forecasts, as no measurement lies in the span that is scored"
        return f"the measurements have {score or 'no score'}" + (
            f", but {failed:,} of {done:,} runs diverged" if failed else ""
        )
    if point["tolerances"] and (not is_noisy or point["tolerances"][0]["settled"]):
        return _settling(point)
    fate = f"{failed:,} of {done:,} runs diverged or lost the truth" if failed else "no run lost the truth"
    known = failed or point.get("lost") is not None
    return f"the filter has {_score(point, 'analysis_rmse', 'rmse')}" + (f", and {fate}" if known else "")


def _of_search(experiment: Experiment, answer: SearchAnswer, complete: bool) -> str:
    search = experiment.search
    values = answer["values"]
    assert search
    if path := search.least or search.most:
        goal = _listed(
            [
                f"{name} {'at least' if name in ('settled', 'converged') else 'at most'} {bound:g}"
                for name, bound in search.such_that.items()
            ]
        )
        if values[path] is None:
            return f"no value of {path} that was tried gives {goal}"
        ends = answer["ci95"][path]
        interval = _between(ends if ends and ends[0] < ends[1] else None, "the threshold lies in ")
        if isinstance(chosen := values[path], list):
            return (
                f"the least number of {path} with {goal} is {len(chosen)}{interval}, such as {_text(chosen)}"
            )
        return (
            f"the {'least' if search.least else 'greatest'} {path} with {goal} is "
            f"{_text(values[path])}{interval}"
        )
    if None in values.values() or (complete and answer["score"] is None):
        return (
            "the search has found no setting whose runs do not diverge"
            if complete
            else "no setting has a score"
        )
    is_fit = answer["question"] == "fit"
    found = _listed(
        [f"{p} = {_text(v)}{_between(answer['ci95'][p] if is_fit else None)}" for p, v in values.items()]
    )
    score = (
        ""
        if answer["score"] is None
        else f", with {_scored(answer['score_name'], answer['score'], answer['score_ci95'])}"
    )
    return f"the best {'fit' if is_fit else 'setting'} is {found}{score}"


def _of_comparison(experiment: Experiment, comparison: Comparison, point: Mapping[str, Any]) -> str:
    name, level = comparison["ranked_by"], comparison["indistinguishable"]
    is_settling = point.get("tolerances") and point["tolerances"][0]["settled"]
    merit = f"where {_settling(point)}" if is_settling else f"with {_score(point, name, 'innovation_rms')}"
    failed = point["diverged"] + (point.get("lost") or 0)
    merit += (
        f", though {failed:,} of its {point['done']:,} runs diverged or lost the truth"
        if failed > 0 and not is_settling
        else ""
    )
    scored = len(comparison["rank"]) - comparison["rank"].count(None)
    verdict = ""
    if level:
        rivals = f"point{'s' if len(level) > 1 else ''} {_listed([*map(str, level)])}"
        verdict = f"; the results do not separate it from {rivals}"
    elif scored > 1:
        verdict = f"; it is clearly better than the other{'s' if scored > 2 else ''}"
    if verdict and (unlike := comparison.get("unlike")):
        verdict += f", but the points saw different observations ({'; '.join(unlike)})"
    return (
        f"the best of {scored:,} by {name.replace('_', ' ')} is point {point['point']}, "
        f"{_setting(experiment, point['parameters'])}, {merit}{verdict}"
    )


def _of_posterior(answer: SearchAnswer) -> str:
    evidence = Evidence.of(answer)
    if evidence is None:
        return "the posterior has no draws, and so no values and no evidence"
    medians = []
    for path, value in answer["values"].items():
        text, low, high = with_interval(value, answer["ci95"][path])
        medians.append(f"{path} = {text} ({'' if medians else '95% interval '}{low} to {high})")
    if not medians:
        return f"the log evidence is {evidence}"
    return (
        f"the posterior has the median{'s' if medians[1:] else ''} {_listed(medians)}, from "
        f"{answer.get('effective_samples', 0):,} effective samples; the log evidence is {evidence}"
    )


def _of_evidence(experiment: Experiment, comparison: Comparison, searches: list[SearchAnswer]) -> str:
    evidences = {n: found for n, each in enumerate(searches) if (found := Evidence.of(each))}
    order = [n for _, n in sorted((rank, n) for n, rank in enumerate(comparison["rank"]) if rank)]
    clauses = []
    if not evidences:
        return f"none of the {len(searches):,} posteriors has draws, so they have no values and no rank"
    if len(order) == 1:
        only = searches[order[0]]
        clauses.append(f"for {_setting(experiment, only['parameters'])}, {_of_posterior(only)}")
    elif order:
        first, second = (f"point {n}, {_setting(experiment, searches[n]['parameters'])}" for n in order[:2])
        gap = less(evidences[order[0]], evidences[order[1]])
        lead = f"it leads {second}, by {gap}, a Bayes factor of {bayes_factor(gap)}"
        clauses.append(
            f"the best of {len(order):,} by evidence is {first}, with a log evidence of {evidences[order[0]]}"
        )
        clauses.append(", ".join(filter(None, [lead, _VERDICTS.get(separation(gap))])))
        if others := [str(n) for n in comparison["indistinguishable"] if n != order[1]]:
            clauses.append(
                f"the results do not separate it from point{'s' if others[1:] else ''} {_listed(others)}"
            )
    clauses += [doubt for doubts in comparison["warnings"].values() for doubt in doubts]
    if lacking := [str(n) for n in range(len(searches)) if n not in evidences]:
        subject = f"points {_listed(lacking)} have" if lacking[1:] else f"point {lacking[0]} has"
        clauses.append(f"{subject} no draws, and so no rank")
    return "; ".join(clauses)


def _doubts_of_series(experiment: Experiment, comparison: Comparison) -> list[str]:
    """About their rankings by evidence."""
    if not is_posterior(experiment):
        return []
    unclear = {
        comparison.get("from_point", [])[n]
        for n, (gap, half) in enumerate(zip(comparison["difference"], comparison["half_width"], strict=True))
        if gap is not None and half is not None and separation(Evidence(-gap, half / Z95)) != "clear"
    }
    doubts = (
        [f"in {len(unclear):,} of them the results do not separate the best from the next"] if unclear else []
    )
    return [*doubts, *dict.fromkeys(each for found in comparison["warnings"].values() for each in found)]


def _of_many_series(
    experiment: Experiment,
    comparison: Comparison | None,
    searches: list[SearchAnswer],
    point: Callable[[int], Mapping[str, Any]],
) -> str:
    """Their scores are of different measurements, so none is called the best."""
    count = len(experiment.series)
    if comparison and comparison["best"]:
        leaders = [n for n, rank in enumerate(comparison["rank"]) if rank == 1]
        place, wins = Counter(n % experiment.each_series for n in leaders).most_common(1)[0]
        setting = _setting(
            experiment, {path: v for path, v in experiment.swept(place).items() if path != "series"}
        )
        name = comparison["ranked_by"].replace("_", " ")
        text = f"in {wins:,} of the {count:,} series, the best by {name} is {setting}"
        return "; ".join([text, *_doubts_of_series(experiment, comparison)])
    if comparison and is_posterior(experiment) and comparison["warnings"]:
        return "; ".join(_doubts_of_series(experiment, comparison))
    if fitted := [each["values"] for each in searches if each["score"] is not None]:
        spans = []
        for path in experiment.searched:
            if values := [each[path] for each in fitted if isinstance(each.get(path), int | float)]:
                ends = [float(min(values)), float(max(values))]
                spans.append(f"{path} = {_text(float(median(values)))}{_between(ends, 'from ')}")
        share = f"{count:,}" if len(fitted) == count else f"{len(fitted):,} of the {count:,}"
        kind = "posterior" if is_posterior(experiment) else "fit"
        return f"{share} series have a {kind} of their own" + (
            f", with the medians {_listed(spans)}" if spans else ""
        )
    if is_posterior(experiment):
        return f"none of the {count:,} series has a posterior with draws"
    first = point(0)
    result = _of_point(first, True) if first["done"] else "no run has a result"
    setting = _setting(experiment, experiment.swept(0))
    return f"each of the {count:,} series is run on its own; for {setting}, {result}"


def headline(
    experiment: Experiment,
    complete: bool,
    comparison: Comparison | None,
    searches: list[SearchAnswer],
    point: Callable[[int], Mapping[str, Any]],
) -> str:
    """`point` gives the statistics of one."""
    if is_posterior(experiment) and (not complete or UNFINISHED in searches[0]["warnings"]):
        return f"{UNFINISHED.capitalize()}."
    point = cache(point)
    leader = comparison["best"][0]["point"] if comparison and comparison["best"] else None
    search = experiment.search
    if experiment.by_series and len(experiment.series) > 1:
        text = _of_many_series(experiment, comparison, searches, point)
    elif is_posterior(experiment):
        text = (
            _of_evidence(experiment, comparison, searches)
            if comparison and searches[1:]
            else _of_posterior(searches[0])
        )
    elif searches and search and (experiment.bases == 1 or leader is None or search.such_that):
        named = [
            (f"for {_setting(experiment, each['parameters'])}, " if each["parameters"] else "")
            + _of_search(experiment, each, complete)
            for each in searches[:2]
            if each["values"]
        ]
        text = "; ".join(named) + (
            f"; there are {len(searches)} searches in all" if len(searches) > 2 else ""
        )
    elif comparison and leader is not None:
        text = _of_comparison(experiment, comparison, point(leader))
    elif (first := point(0))["done"]:
        text = (
            _of_point(first, experiment.point(0).is_noisy)
            if experiment.bases == 1
            else "no point has a score, since no run has finished without diverging"
        )
    else:
        return "No run has a result" + (
            ", since they failed with an error." if first["failed"] else "." if complete else " yet."
        )
    unscored = comparison["rank"].count(None) if comparison and not is_posterior(experiment) else 0
    if leader is not None and complete and unscored:
        text += f"; {unscored:,} of the points could not be scored, since the runs there failed or diverged"
    elif not searches and (shown := point(leader or 0))["failed"]:
        text += f"; {shown['failed']:,} of {shown['members']:,} runs failed with an error"
    doubts = sum(len(each["warnings"]) for each in searches) * complete
    text += f"; see the search's warning{'s' if doubts > 1 else ''}" if doubts else ""
    if not complete:
        return f"So far, {text}."
    is_of_one = experiment.table is not None and (experiment.bases == 1 or leader is not None)
    is_of_one &= not (experiment.by_series and len(experiment.series) > 1)
    is_of_one &= not is_posterior(experiment) or leader is not None
    shown = leader if leader is not None and experiment.bases > 1 else 0
    judged = forecasts.verdict(point(shown), experiment.point(shown)) if is_of_one else ""
    return f"{text[0].upper()}{text[1:]}.{judged}"
