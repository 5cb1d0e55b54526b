"""What a search with `samples` found. Until all its runs are done, it claims nothing."""

import json
import math
from collections.abc import Iterator
from typing import NamedTuple, TypedDict

import numpy as np

from ....core.engine.batch import Status
from ....core.inference.optimum import Z95
from ....core.inference.posterior.answer import EVIDENCE
from ....core.spec.experiment import Experiment
from ....core.spec.ranges import own_ranges
from ....worker.store.reading import Store, decoding
from ...documents import PointStatistics, SearchAnswer

UNFINISHED = "the posterior has not finished, so it has no values and no evidence"


class Evidence(NamedTuple):
    """Its logarithm, and the standard error of that."""

    log: float
    std: float

    @staticmethod
    def of(answer: SearchAnswer) -> "Evidence | None":
        log, std = answer.get("log_evidence"), answer.get("log_evidence_std")
        return None if log is None or std is None else Evidence(log, std)

    def __str__(self) -> str:
        decimals = 2 if self.std >= 0.095 else 3
        return f"{self.log:.{decimals}f} (standard error {self.std:.2g})"

    @property
    def ci95(self) -> list[float]:
        return [self.log - Z95 * self.std, self.log + Z95 * self.std]


class _Stored(TypedDict):
    """The part of `Posterior.progress` that is read here."""

    found: bool
    ci95: dict[str, list[float]]
    log_evidence: float | None
    log_evidence_std: float | None
    effective_samples: int
    particles: int | None
    runs: int
    warnings: list[str]


def is_posterior(experiment: Experiment) -> bool:
    return bool(experiment.search and experiment.search.samples)


def with_interval(median: float, ends: list[float] | None) -> list[str]:
    """The three as text, with enough digits to tell the ends apart."""
    low, high = ends or (median, median)
    digits = 3 + math.ceil(math.log10(np.clip(abs(median) / (high - low), 2, 1e12))) if high > low else 6
    return [
        f"{value:.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"
        for value in (median, low, high)
    ]


def _overridden(experiment: Experiment, base: int) -> Iterator[str]:
    """A case that seems to hold a value fixed would otherwise pass for a simpler model."""
    name = experiment.swept(base).get("case", "")
    case = experiment.cases.get(name, {})
    for path in experiment.spaces[base].paths:
        if path in case and path not in own_ranges(name, case):
            yield (
                f"this case sets {path}, but it was sampled all the same, since search.over has it; to hold "
                "it fixed, move its range into the search.over of each case that should sample it"
            )


class Posteriors:
    """Those of a store, one for each base."""

    def __init__(self, store: Store) -> None:
        self.store = store
        progress = json.loads(store.attributes()["search"])
        self._stored: list[_Stored] = progress["answers"]
        with decoding():
            is_pending = np.any(store.read("status")[store.asked(slice(None))] == Status.PENDING)
        self.is_finished: bool = progress["finished"] and not is_pending

    def evidence(self, base: int) -> Evidence | None:
        """None without draws."""
        if not self.is_finished:
            return None
        log, std = self._stored[base]["log_evidence"], self._stored[base]["log_evidence_std"]
        return None if log is None or std is None else Evidence(log, std)

    def answer(self, base: int) -> SearchAnswer:
        experiment = self.store.experiment
        paths = experiment.spaces[base].paths
        evidence = self.evidence(base)
        medians = experiment.parameters(base) if evidence else {}
        intervals = self._stored[base]["ci95"] if evidence else {}
        warnings = self._stored[base]["warnings"] if self.is_finished else [UNFINISHED]
        answer: SearchAnswer = {
            "case": experiment.swept(base).get("case"),
            "parameters": experiment.swept(base),
            "question": "posterior",
            "point": base if evidence else None,
            "values": {path: medians.get(path) for path in paths},
            "ci95": {path: intervals.get(path) for path in paths},
            "score_name": EVIDENCE,
            "score": evidence.log if evidence else None,
            "score_ci95": evidence.ci95 if evidence else None,
            "log_evidence": evidence.log if evidence else None,
            "log_evidence_std": evidence.std if evidence else None,
            "effective_samples": self._stored[base]["effective_samples"] if evidence else 0,
            "runs": self._stored[base]["runs"] if self._stored else 0,
            "indistinguishable": [],
            "warnings": [*warnings, *_overridden(experiment, base)],
        }
        if evidence and (particles := self._stored[base]["particles"]):
            answer["particles"] = particles
        return answer

    def complete(self, point: PointStatistics) -> None:
        """Add the evidence to a point's statistics. Without draws, its searched values are null."""
        answer = self.answer(point["point"])
        log = answer["score"]
        point["parameters"] |= answer["values"]
        point["log_evidence"] = {"mean": log, "median": log, "ci95": answer["score_ci95"]}
        point["log_evidence_std"] = answer.get("log_evidence_std")
        point["effective_samples"] = answer.get("effective_samples", 0)
        point["ci95"] = dict.fromkeys(self.store.experiment.searched) | answer["ci95"]
