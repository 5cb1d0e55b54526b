"""Specs that many tests share, so that they share compiled kernels too."""

import numpy as np
import pandas as pd
import pytest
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


def csv(folder, name="data.csv", **columns):
    """A file with these columns, in which NaN is an empty cell."""
    pd.DataFrame(columns).to_csv(folder / name, index=False)
    return str(folder / name)


def one_run(spec):
    return results(spec).isel(point=0, member=0)


def refusal(spec):
    with pytest.raises(twinrun.SpecError) as caught:
        twinrun.validate(spec)
    return str(caught.value)


def warned(spec):
    return " ".join(twinrun.validate(spec)["warnings"])
