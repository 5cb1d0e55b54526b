"""Specs that many tests share, so that they share compiled kernels too."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import twinrun
import xarray as xr
from twinrun.client.validation import planned
from twinrun.core.diagnostics import VARIABLES
from twinrun.core.spec.limits import DEFAULT
from twinrun.core.spec.overrides import override
from twinrun.core.spec.runner import Runner
from twinrun.worker.store.coordinates import coordinates_of

_PLANE = {"x": {"points": 16, "length": 4}, "y": {"points": 12, "length": 3}}
TWO_FIELDS = {
    "model": {"name": "equations", "grid": _PLANE, "stencil": {"u": "v - dx(u)", "v": "-u"}},
    "observations": {
        "operator": {"kind": "stack", "operators": {"buoys": {"kind": "points", "field": "v", "count": 9}}},
        "interval": 0.1,
        "noise_std": 0.1,
    },
    "filter": {"name": "enkf", "particles": 5},
    "ensemble": {"members": 1, "initial_std": 1},
    "time": {"dt": 0.1, "end": 2, "save_every": 0.1},
    "save": ["truth", "estimate", "estimate_std"],
}


def figure3(**changes):
    """Frank & Zhuk's Figure 3. `time__end=5` sets time.end."""
    return changed(twinrun.preset("frank2018-fig3"), **changes)


def small(**changes):
    return changed(figure3(ensemble__members=8, time__end=2), **changes)


def changed(spec, **changes):
    return override(spec, {key.replace("__", "."): value for key, value in changes.items()})


def results(spec, tiled=None):
    """What a store would hold, computed in memory: without Dask or Zarr.

    `tiled` makes a `TiledEnsemble` from the experiment, a setting and a member.
    """
    plan = planned(spec, None, DEFAULT)
    experiment, sizing = plan.experiment, plan.sizing
    settings = [*map(experiment.setting_of, range(experiment.count))]
    runner = Runner(experiment, sizing.times, sizing.sizes, tiled=tiled and partial(tiled, experiment))
    arrays = runner.run(settings, [range(sizing.members)] * len(settings), sizing.variables)
    further = {name: VARIABLES[name].dims for name in sizing.variables}
    variables = {name: (("point", "member", *further.get(name, ())), each) for name, each in arrays.items()}
    return xr.Dataset(variables, coordinates_of(experiment, sizing))


def point_of(spec):
    """Its first."""
    return planned(spec, None, DEFAULT).experiment.point(0)


def program_of(spec):
    """Of its first point."""
    plan = planned(spec, None, DEFAULT)
    ((program, _),) = Runner(plan.experiment, plan.sizing.times, plan.sizing.sizes).programs([(0, {})])
    return program


def halfway(particles, observed, y, noise_covariance, rng):
    return particles + (y + rng.normal(size=observed.shape) - observed) / 2


def with_analysis(spec):
    return spec | {"filter": twinrun.analysis(halfway, particles=5)}


def stored(spec, **options):
    """The same, by way of a cluster and a store."""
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


def outbreak(**changes):
    """An SIR model of 763 people, whose infections are observed."""
    spec = {
        "name": "outbreak",
        "model": {"name": "equations", "equations": {"S": "-1.7*S*I/763", "I": "1.7*S*I/763 - 0.45*I"}},
        "truth": {"initial": [762, 1]},
        "observations": {"operator": {"kind": "components", "indices": [1]}, "noise_std": 5, "interval": 1},
        "filter": {"name": "enkf", "particles": 30},
        "time": {"dt": 0.05, "end": 14},
    }
    return changed(spec, **changes)
