"""What measurements say of estimated parameters, when the model is linearised at their last estimate alone.

A filter linearises at each estimate in turn. Slopes from different places look like independent evidence,
so it may claim to know what the data do not determine. The second pass starts at the last estimate, with a
prior so tight that the estimate stays there. What it learns is then joined to the spec's own prior: one
Gauss-Newton step towards the posterior's mode, with the covariance of Laplace's approximation.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from ..diagnostics.predictions import predicted
from ..diagnostics.uncertainty.second_pass import APPLIES, MEAN, STD
from ..filters.kalman.extended import CarriesRoot
from ..filters.states import RootState
from ..schema.section import Floats
from .point import Point
from .program import Program

_TIGHT = 1e-3  # the second pass's prior standard deviations, as a share of the spec's


def _posterior(moved: Floats, root: Floats, guess: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviations, from where the tight pass ended and its covariance's root.

    All are measured from that pass's start, in standard deviations of the spec's prior.
    """
    identity = np.eye(len(guess))
    # The measurements' information is inverse(tight) less that of the tight prior. `gain` is the
    # posterior's precision times `tight`, since an exact observation leaves `tight` with no inverse.
    tight = root @ root.T
    gain = identity - (_TIGHT**-2 - 1) * tight
    mean = np.linalg.solve(gain, moved + tight @ guess)
    return mean, np.sqrt(np.linalg.solve(gain, tight).diagonal())


def _of_run(program: Program, point: Point, member: int, last: Floats) -> Floats:
    """The parameters' means and their standard deviations, given the run's `last` estimate of them."""
    assert isinstance(point.filter, CarriesRoot)
    unknowns = point.filter.estimate
    guesses = np.array([each.guess for each in unknowns.values()])
    scales = np.sqrt([each.variance for each in unknowns.values()])
    numbers = {"filter.inflation": 1.0}
    for name, value, scale in zip(unknowns, last.tolist(), scales.tolist(), strict=True):
        numbers[f"filter.estimate.{name}.guess"] = value
        numbers[f"filter.estimate.{name}.variance"] = (_TIGHT * scale) ** 2
        numbers[f"filter.estimate.{name}.drift"] = 0.0
    tight = Program(point.with_numbers(numbers), program.recording.variables, program.times)
    tight = tight.without(predicted.NAMES)
    state = tight.start([member])
    tight.advance(state, int(tight.saves[-1]))
    moved = (state[RootState.estimate][0, point.dim :] - last) / scales
    root = state[RootState.root][0, point.dim :] / scales[:, None]
    if not (np.isfinite(moved).all() and np.isfinite(root).all()):
        return np.full((2, len(last)), np.nan)
    mean, std = _posterior(moved, root, (guesses - last) / scales)
    return np.array([last + scales * mean, scales * std])


def second_pass(
    runs: Iterable[tuple[Program, Point, int, tuple[int, int]]],
    arrays: Mapping[str, Floats],
) -> None:
    """Fill in `MEAN` and `STD`. Each finished run comes with its member, and its place in the arrays."""
    for program, point, member, place in runs:
        if APPLIES.holds(point.context):
            own = slice(len(point.filter.estimated))
            last = arrays["parameters"][place][len(program.times) - 1, own]
            arrays[MEAN][place][own], arrays[STD][place][own] = _of_run(program, point, member, last)
