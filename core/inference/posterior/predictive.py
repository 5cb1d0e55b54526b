"""The posterior predictive distribution: the mixture of what each draw's filter expects to be measured."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...compiler import Field
from ...diagnostics.predictions.outlook import signals_in
from ...engine.back_testing import forecasts, mean_scores
from ...engine.foresight import Foresight, Predicting, on_nearest_turn
from ...engine.point import Point
from ...engine.program import Program
from ...engine.simulate import Bound
from ...engine.state import State
from ...interrupts import check_interrupt
from ...observing.mixtures import Mixture
from ...schema.section import Floats, Integers

_TOLERANCE = 1e-3  # of a quantile, in standard deviations; the draws' own error is ten times that
_FEW_DRAWS = 16
_MOST_PARTS = 1024  # beyond which a mixture is condensed
_PARTS_OF_A_DRAW = 100  # about, where it has several


def held_numbers(program: Program) -> int:
    """For each draw. All go through time together, so that only a few times' mixtures are held."""
    point = program.point
    return program.layout.size + 8 * point.observed * max(signals_in(point.context), _PARTS_OF_A_DRAW)


def _started(bound: Bound, members: Integers) -> list[tuple[Program, State]]:
    """Programs with few draws share their lanes. Joining larger states would only copy them."""
    alike: dict[object, list[tuple[Program, State]]] = defaultdict(list)
    for program, draws in bound:
        key = program.likeness if len(draws) < _FEW_DRAWS else id(program)
        alike[key].append((program, program.start(members[draws], np.arange(len(draws)))))
    return [(group[0][0], State.joined([state for _, state in group])) for group in alike.values()]


def _most_times(groups: Sequence[tuple[Program, State]]) -> int:
    """That should be foreseen at once, by all groups together."""
    program, state = max(groups, key=lambda group: group[1].runs)
    share = state.runs / sum(each.runs for _, each in groups)
    return max(int(Foresight(program.point).most_times(state) * share), 1)


def _on_one_turn(mixture: Mixture, point: Point) -> Mixture:
    """Draws may give an angle on different turns. All are moved to that of their circular mean."""
    if not point.observations.periods:
        return mixture
    shape = -1, point.observed, mixture.signals.shape[1]
    signals, weights = (each.reshape(shape).swapaxes(1, 2) for each in (mixture.signals, mixture.weights))
    periods = np.array(point.tables.periods)
    frequencies = 2 * np.pi / np.where(periods > 0, periods, 1.0)
    centres = np.angle((weights * np.exp(1j * frequencies * signals)).sum(axis=1)) / frequencies
    heaviest = np.take_along_axis(signals, weights.argmax(axis=1)[:, None], 1)
    moved = on_nearest_turn(signals, on_nearest_turn(centres[:, None], heaviest, point), point)
    return replace(mixture, signals=moved.swapaxes(1, 2).reshape(mixture.signals.shape))


def _joined(mixtures: Sequence[Mixture], runs: Sequence[int], point: Point) -> Mixture:
    """Of groups of so many runs."""
    groups = [mixture.across(count) for mixture, count in zip(mixtures, runs, strict=True)]
    whole = _on_one_turn(Mixture.averaged(groups, [1.0] * len(groups)), point)
    return whole.condensed(noise_varies=True) if whole.weights.shape[1] > _MOST_PARTS else whole


def predictions(bound: Bound, members: Integers, times: int) -> dict[Field, Floats]:
    """The `Predicted` fields at so many saved times, as if of one run. A draw counts until it diverges."""
    groups = _started(bound, members)
    seers = [Predicting(program.point, program.data, program.saves) for program, _ in groups]
    runs = [state.runs for _, state in groups]
    alive = [np.ones((count, 1), bool) for count in runs]
    size = _most_times(groups)
    parts = []
    for first in range(0, times, size):
        some = slice(first, min(first + size, times))
        mixtures = []
        for n, ((program, state), seer) in enumerate(zip(groups, seers, strict=True)):
            check_interrupt()
            only_error = program.recording.positions[:1]
            errors, mixture = seer.foresee(state, program.saves[some], only_error, program.data)
            alive[n] = alive[n][:, -1:] & np.logical_and.accumulate(~np.isnan(errors), axis=1)
            counts = alive[n].repeat(program.point.observed)[:, None]
            mixtures.append(replace(mixture, weights=mixture.weights * counts))
        program = groups[0][0]
        parts.append(seers[0].fields(_joined(mixtures, runs, program.point), program.saves[some], _TOLERANCE))
    return {field: np.concatenate([part[field] for part in parts], axis=1) for field in parts[0]}


def back_tested(bound: Bound, members: Integers) -> dict[str, Floats]:
    """The back-tests' scores of the mixture of the draws' forecasts, for each lead."""
    groups = _started(bound, members)
    program, runs, size = groups[0][0], [state.runs for _, state in groups], _most_times(groups)
    side_by_side = zip(*(forecasts(*group, size) for group in groups), strict=True)
    mixed = (
        (some[0][0], _joined([mixture for _, mixture in some], runs, program.point)) for some in side_by_side
    )
    return {name: scores[0] for name, scores in mean_scores(program, 1, mixed).items()}
