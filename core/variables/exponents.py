"""Rates of growth along the estimate, and how well H sees each direction."""

from functools import partial

import numpy as np
from scipy import special

from ..spec.section import Floats
from .base import History, Variable

_LOGS, _ERROR_LOGS = "probes.lyapunov.logs", "probes.error_dynamics.logs"
_SUMS, _LOOKS = "probes.detectability.sums", "probes.detectability.looks"
BASIS = "state.lyapunov"
_BATCHES = 20

_Spectral = partial(Variable, directions=lambda point: point.exponents)


def _first(history: History) -> int:
    """The first saved time that is not within the burn-in."""
    index = history.times.searchsorted(history.point.time.burn_in * (1 - 1e-12))
    return max(min(int(index), len(history.times) - 2), 0)


def _running(history: History, path: str) -> Floats:
    first = _first(history)
    elapsed = history.times - history.times[first]
    return (history[path] - history[path][:, [first]]) / np.where(elapsed > 0, elapsed, np.nan)[:, None]


def _average(history: History, path: str) -> Floats:
    return _running(history, path)[np.arange(len(history.last)), history.last]


def _uncertainty(history: History, path: str) -> Floats:
    """By the means of equal stretches, each of which should be longer than the system's memory."""
    first, found = _first(history), np.full(history[path][:, 0].shape, np.nan)
    for run, last in enumerate(history.last):
        count = min(_BATCHES, last - first)
        if count > 1:
            edges = np.linspace(first, last, count + 1).round().astype(int)
            means = np.diff(history[path][run, edges], axis=0) / np.diff(history.times[edges])[:, None]
            found[run] = special.stdtrit(count - 1, 0.975) * means.std(axis=0, ddof=1) / count**0.5
    return found


def _detectability(history: History) -> Floats:
    sums, looks = (history.final(path) - history[path][:, _first(history)] for path in (_SUMS, _LOOKS))
    return sums / looks[:, None]


def _detectability_history(history: History) -> Floats:
    sums, looks = (np.diff(history[path], axis=1, prepend=0) for path in (_SUMS, _LOOKS))
    return sums / looks[..., None]


VARIABLES = {
    "lyapunov_exponents": _Spectral(
        "the Lyapunov exponents along the estimate, averaged after burn_in",
        ("direction",),
        (_LOGS,),
        lambda history: _average(history, _LOGS),
        brings=("lyapunov_uncertainty", "lyapunov_history"),
    ),
    "lyapunov_uncertainty": _Spectral(
        "the half-width of a 95% interval for each exponent, from 20 batch means",
        ("direction",),
        (_LOGS,),
        lambda history: _uncertainty(history, _LOGS),
    ),
    "lyapunov_history": _Spectral(
        "the running averages of the exponents since burn_in",
        ("time", "direction"),
        (_LOGS,),
        lambda history: _running(history, _LOGS),
    ),
    "lyapunov_vectors": _Spectral(
        "the backward Lyapunov vectors along the estimate",
        ("time", "component", "direction"),
        (BASIS, _LOGS),
        lambda history: history[BASIS][:, :, : history.point.dim],
    ),
    "error_exponents": _Spectral(
        "the Lyapunov exponents of the error dynamics A - LH, averaged after burn_in",
        ("direction",),
        (_ERROR_LOGS,),
        lambda history: _average(history, _ERROR_LOGS),
        lambda point: point.filter.has_gain,
        "a filter with a gain matrix, which enkf and the baselines lack",
    ),
    "detectability": _Spectral(
        "the time average of each diagonal entry of the R factor of H'HQ",
        ("direction",),
        (_SUMS, _LOOKS, _LOGS),
        _detectability,
    ),
    "detectability_history": _Spectral(
        "the same average since the saved time before",
        ("time", "direction"),
        (_SUMS, _LOOKS, _LOGS),
        _detectability_history,
    ),
}
