"""Specs that many tests share, so that they share compiled kernels too."""

import numpy as np
import twinrun
from twinrun.core.spec.overrides import override


def figure3(**changes):
    """Frank & Zhuk's Figure 3. `time__end=5` sets time.end."""
    return changed(twinrun.preset("frank2018-fig3"), **changes)


def small(**changes):
    return changed(figure3(ensemble__members=8, time__end=2), **changes)


def changed(spec, **changes):
    return override(spec, {key.replace("__", "."): value for key, value in changes.items()})


def results(spec, **options):
    return twinrun.run(spec, **options).dataset.load()


def assert_same_bits(first, second):
    assert set(first.data_vars) == set(second.data_vars)
    for name in first.data_vars:
        assert first[name].shape == second[name].shape
        assert np.asarray(first[name]).tobytes() == np.asarray(second[name]).tobytes(), name
