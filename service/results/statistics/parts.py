"""The statistics of each group of observations, and of each region."""

from collections.abc import Mapping

import numpy as np

from ....core.diagnostics import GROUP_VARIABLES, VARIABLES
from ....core.diagnostics.context import Context
from ....core.inference import series
from ....core.inference.significance import half_widths
from ....core.live.readings import Readings
from ....core.schema.section import Floats
from ...documents import Average, GroupStatistics, RegionStatistics
from .intervals import average, averages, listed, sizes
from .outcomes import Outcomes

STORED = tuple(name for name, each in VARIABLES.items() if {"group", "region"} & {*each.dims})


def _read(runs: Outcomes, name: str, count: int) -> Floats:
    """As (point, part, member). It is NaN if the store does not have it."""
    if name not in runs.store.summarised:
        return np.full((len(runs.points), count, runs.status.shape[1]), np.nan)
    return runs.read(name).swapaxes(1, 2)


def _known(found: Average) -> Average | None:
    return None if found["mean"] is None else found


def noise_stds(variances: Floats, within: Floats, share_noise: bool) -> list[Average]:
    """From each run's estimate of the variance and its own half-width, as (group, member).

    The members of a twin draw their own noise, and so narrow the interval. Those on data share theirs.
    """
    variance, between = series.mean(variances), half_widths(variances)
    squares = series.mean(within**2)
    half = np.sqrt(squares + np.nan_to_num(between) ** 2)
    if not share_noise:
        half = np.where(np.isnan(squares), between, np.sqrt(squares / np.isfinite(variances).sum(axis=-1)))
    std, factor = np.sqrt(variance), np.exp(half / variance / 2)
    return average(std, np.sqrt(series.median(variances)), std / factor, std * factor)


def _histogram(counts: Floats) -> list[int] | None:
    """Of (member, rank) counts, less the padding."""
    return np.nansum(counts, axis=0).astype(int)[np.isfinite(counts).any(axis=0)].tolist() or None


def of_one_point(context: Context, variables: Mapping[str, Floats]) -> dict[str, GroupStatistics]:
    """From those `GROUP_VARIABLES` that there are. Members are their first axis."""
    names = context.groups.names

    def read(name: str) -> Floats:
        return variables.get(f"group_{name}", np.full((1, len(names)), np.nan)).swapaxes(0, 1)

    counts, biases, ranks = listed(series.mean(read("count"))), averages(read("bias")), read("rank_histogram")
    rms, normalised, impacts = map(
        sizes, map(read, ("innovation_rms", "normalised_innovation_squared", "impact"))
    )
    stds = noise_stds(read("noise_variance"), read("noise_variance_uncertainty"), not context.twin)
    return {
        name: {
            "passive": name in context.groups.passive,
            "count": None if counts[n] is None else round(counts[n]),
            "bias": _known(biases[n]),
            "innovation_rms": _known(rms[n]),
            "normalised_innovation_squared": _known(normalised[n]),
            "estimated_noise_std": _known(stds[n]),
            "rank_histogram": _histogram(ranks[n]) if ranks.ndim == 3 else None,
            "impact": _known(impacts[n]),
        }
        for n, name in enumerate(names)
    }


def of_groups(runs: Outcomes) -> list[dict[str, GroupStatistics]]:
    read = {name: runs.read(name) for name in GROUP_VARIABLES if name in runs.store.summarised}
    return [
        of_one_point(point.context, {name: values[n] for name, values in read.items()})
        for n, point in enumerate(runs.points)
    ]


@np.errstate(all="ignore")
def of_live_filter(readings: Readings) -> dict[str, GroupStatistics]:
    return of_one_point(readings.point.context, readings.of_groups)


def of_regions(runs: Outcomes) -> list[dict[str, RegionStatistics]]:
    most = runs.store.sizes["region"]
    read = [
        _read(runs, f"region_{name}", most) for name in ("analysis_rmse", "forecast_rmse", "rmse", "spread")
    ]
    found: list[dict[str, RegionStatistics]] = []
    for n, point in enumerate(runs.points):
        analysis, forecast, rmse, spread = ([*map(_known, sizes(values[n]))] for values in read)
        found.append(
            {
                name: {
                    "analysis_rmse": analysis[k],
                    "forecast_rmse": forecast[k],
                    "rmse": rmse[k],
                    "spread": spread[k],
                }
                for k, name in enumerate(point.context.regions)
            }
        )
    return found
