"""The spec that is written for a file, and the preview of its values."""

import json

import numpy as np
import pandas as pd
import pytest
import twinrun
from processes import ROOT
from twinrun.core.observing.format import Format, RecordFormat
from twinrun.core.spec.limits import DEFAULT
from twinrun.core.spec.reading import parse as parse_spec
from twinrun.service.data import parse
from twinrun.service.data.preview import preview
from twinrun.service.starter import starting_spec
from twinrun.service.starter.cycles import find_cycle

NOISE = np.random.default_rng(0).normal(size=600)
STEPS = np.arange(60)


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False).encode()


def started(tmp_path, content, **format):
    (path := tmp_path / "data.csv").write_bytes(content)
    text = starting_spec(lambda each: parse(content, each, DEFAULT), Format(**format), "FILE", "a: name")
    return parse_spec(text.replace('"FILE"', json.dumps(str(path))), "yaml")


def dates(step, count=60):
    return pd.date_range("2020-01-01", periods=count, freq=step)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (csv(year=1900 + STEPS, y=NOISE[:60]), {"format": {"origin": "1900"}}),
        (csv(time=STEPS - 5.5, y=NOISE[:60]), {"format": {"origin": "-5.5"}}),
        (csv(date=dates("MS"), y=NOISE[:60]), {"format": {"time_unit": "month"}}),
        (csv(date=dates("10min"), y=NOISE[:60]), {"format": {"time_unit": "minute"}}),
        (csv(y=NOISE[:60]), {"format": {"every": 1}}),
        (csv(time=[1], y=[0]), {"columns": ["y"]}),
        (csv(time=STEPS, still=1, empty=np.nan, y=NOISE[:60]), {"columns": ["y"]}),
        (csv(time=STEPS, **{"a, b: #": NOISE[:60], "exp": NOISE[60:120]}), {"columns": ["a, b: #", "exp"]}),
        (csv(time=STEPS // 2, name=["x", "y"] * 30, value=NOISE[:60]), {"columns": ["x", "y"]}),
        (csv(time=STEPS // 2, site=["a", "b"] * 30, u=NOISE[:60], v=NOISE[60:120]), {"series": "site"}),
        (csv(time=STEPS // 3, x=STEPS % 3, value=NOISE[:60]), {"format": {"ignore": ["x"]}}),
        (csv(time=STEPS, **{f"c{n}": np.roll(NOISE, n)[:60] for n in range(99)}), {}),
    ],
    ids=range(12),
)
def test_the_spec_is_valid_and_reads_the_file_naturally(tmp_path, content, expected):
    spec = started(tmp_path, content)
    assert spec["observations"] | expected == spec["observations"]
    assert len(spec["search"]["over"]) <= 12
    twinrun.validate(spec)


def test_an_ambiguous_date_is_never_guessed(tmp_path):
    content = b"date,y\n01/02/2024,1\n01/03/2024,3\n01/04/2024,2\n"
    with pytest.raises(twinrun.SpecError, match="date_order"):
        twinrun.validate(started(tmp_path, content))
    assert (
        started(tmp_path, content, date_order="day_first")["observations"]["format"]["time_unit"] == "month"
    )


def test_cycles_are_found_but_seldom_in_noise_or_a_random_walk():
    times = np.arange(100.0)
    draws = np.random.default_rng(1).normal(size=(200, 100))
    assert sum(find_cycle(times, each, 1, []) is not None for each in [*draws, *draws.cumsum(axis=1)]) <= 4
    found = [find_cycle(times, 2 * np.sin(2 * np.pi * times / 9.3) + each, 1, []) for each in draws]
    assert sum(bool(cycle and abs(cycle.period - 9.3) < 0.3) for cycle in found) >= 190
    assert find_cycle(times, 0.1 * times, 1, []) is None


def test_a_season_is_found_in_a_few_years_but_seldom_in_noise():
    months = np.arange(48.0)
    passengers = pd.read_csv(ROOT / "examples/airline.csv")["passengers"].to_numpy(float)
    assert find_cycle(months, passengers[:48], 1, [12]).period == 12
    draws = np.random.default_rng(3).normal(size=(200, 48))
    assert sum(find_cycle(months, each, 1, [12]) is not None for each in [*draws, *draws.cumsum(axis=1)]) <= 8


@pytest.mark.slow
def test_the_fit_of_the_nile_has_the_published_variances(tmp_path):
    """Durbin & Koopman's, for a diffuse start."""
    best = twinrun.run(started(tmp_path, (ROOT / "examples/nile.csv").read_bytes())).dataset.isel(point=0)
    assert best["observations.noise_std.0"].values ** 2 == pytest.approx(15099, rel=0.03)
    assert best["model.parameters.level_noise"].values ** 2 == pytest.approx(1469, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "pace"), [(1e-9, 1e5), (1e9, 1e-3)])
def test_a_cycle_at_uneven_times_is_forecast_at_any_scale(tmp_path, scale, pace):
    def signal(times):
        return scale * (50 + 0.2 * times + 2 * np.sin(times))

    times = np.sort(np.random.default_rng(2).uniform(0, 50, 200))
    values = signal(times) + 0.3 * scale * NOISE[:200]
    values[80:95] = np.nan
    spec = started(tmp_path, csv(time=times * pace, y=values))
    run = twinrun.run(spec).dataset.isel(point=0, member=0, observation=0)
    ahead = run["data_time"].values / pace > 50
    errors = run["predicted_mean"].values[ahead] - signal(run["data_time"].values[ahead] / pace)
    assert ahead.sum() > 20
    assert np.abs(errors).max() < 0.5 * scale
    assert run["observations.noise_std.0"].values == pytest.approx(0.3 * scale, rel=0.2)


def test_the_preview_of_a_long_wide_file_is_small_and_keeps_a_lone_outlier():
    values = np.zeros((20_000, 20))
    values[12_345, 0] = -7
    values[:3000, 1] = np.nan
    content = csv(time=np.arange(20_000), **{f"c{n}": values[:, n] for n in range(20)})
    found = preview(parse(content, Format(), DEFAULT))
    first, second, *_ = found["outlines"]
    assert first["times"][first["values"].index(-7)] == 12_345
    assert second["values"][0] is None
    assert found["rows"][1]["values"][:2] == [0, None]
    assert len(json.dumps(found, allow_nan=False)) < 100_000


def test_the_preview_of_records_has_their_labels_and_dates():
    content = csv(date=dates("D", 2), x=[0.5, 0.7], value=[3, 4], group=["ship", "buoy"])
    found = preview(parse(content, RecordFormat(time_unit="hour"), DEFAULT))
    assert found["rows"][1] == {"time": "2020-01-02", "t": 24, "series": None, "values": [0.7, 4, "buoy"]}
    assert [each["name"] for each in found["outlines"]] == ["x", "value"]
    assert not found["joined"]
