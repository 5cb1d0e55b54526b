"""The examples on real data give the values that other software does."""

import pytest
import twinrun
from processes import ROOT


def example(name, **overrides):
    return twinrun.run(ROOT / f"examples/{name}.yaml", overrides=overrides).dataset.isel(point=0, member=0)


def test_the_nile_has_the_values_of_statsmodels():
    run = example("nile")
    assert run["log_likelihood"].values == pytest.approx(-641.5855785, abs=1e-7)
    assert run["estimate"].sel(time=1898 - 1871).values == pytest.approx(1133.1261, abs=1e-4)
    assert run["smoothed"].sel(time=[0, 27]).values.ravel() == pytest.approx([1111.2203, 999.5851], abs=1e-4)
    assert run["estimate_std"].sel(time=1980 - 1871).values == pytest.approx(136.8326, abs=1e-4)
    assert example("nile", **{"time.burn_in": 0.5})["log_likelihood"].values == pytest.approx(
        -632.5442, abs=1e-4
    )


def test_the_niles_diffuse_start_has_the_likelihood_of_statsmodels():
    assert example("nile-diffuse")["log_likelihood"].values == pytest.approx(-633.4645636, abs=1e-6)


@pytest.mark.slow
def test_the_returns_have_the_values_of_a_fine_grid():
    run = example("returns")
    assert run["log_likelihood"].values == pytest.approx(-1113.50, abs=0.3)
    assert run["estimate"].values[-1] == pytest.approx(-1.609, abs=0.03)


@pytest.mark.slow
def test_the_measles_have_the_likelihood_of_an_independent_filter():
    runs = twinrun.run(ROOT / "examples/measles.yaml").dataset
    assert runs["log_likelihood"].mean() == pytest.approx(-104.356, abs=0.2)


@pytest.mark.parametrize(("name", "expected"), [("influenza", -60.8350), ("lynx-hare", -122.9266)])
def test_a_fitted_curve_has_the_likelihood_that_scipy_gives(name, expected):
    assert example(name)["log_likelihood"].values == pytest.approx(expected, abs=1e-3)


def test_the_radars_filters_know_their_error():
    for point in twinrun.run(ROOT / "examples/radar.yaml").statistics()["points"]:
        assert point["spread_ratio"]["mean"] == pytest.approx(1, abs=0.15) and not point["lost"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shallow-water", "reaction-diffusion"])
def test_the_letkf_finds_the_fields_that_it_does_not_see(name):
    dataset = twinrun.run(ROOT / f"examples/{name}.yaml").dataset.sel(field="v").isel(time=-1)
    error = ((dataset["estimate"] - dataset["truth"]) ** 2).mean(["x", "y"]) ** 0.5
    assert (error.sel(point=0) < 0.2 * dataset["truth"].sel(point=0).std(["x", "y"])).all()


@pytest.mark.slow
def test_the_airlines_forecast_has_the_standard_deviations_of_statsmodels():
    result = twinrun.run(ROOT / "examples/airline.yaml")
    stds = result.dataset["predicted_std"].isel(point=0, member=0).sel(time=[144, 155, 167])
    assert stds.values.ravel() == pytest.approx([0.03919, 0.09743, 0.14197], abs=1e-5)
    assert result.dataset["lead_crps"].isel(point=slice(1, 50)).isnull().all()
    assert "Forecasts at lead 1 have a CRPS of 0.0228 (persistence 0.0627)" in result.statistics()["answer"]


@pytest.mark.slow
def test_phenobarbital_has_the_pooled_values_of_the_closed_form():
    (answer,) = twinrun.run(ROOT / "examples/phenobarbital.yaml").statistics(limit=0)["search"]
    assert [*answer["values"].values()] == pytest.approx([0.0049406, 0.99933, 5.3302], rel=2e-4)
    assert answer["score"] == pytest.approx(-479.3105, abs=1e-3)


@pytest.mark.slow
def test_measles_has_the_forecast_of_week_20_that_a_plain_particle_filter_gives(tmp_path):
    rows = (ROOT / "examples/measles.csv").read_text().splitlines()
    (tmp_path / "early.csv").write_text("\n".join(rows[:17]))
    early = {"observations.data": str(tmp_path / "early.csv"), "time.end": 20, "ensemble.members": 1}
    predicted = example("measles", **early)["predicted"].sel(quantile=[0.025, 0.5, 0.975])
    assert predicted.values[-1, 0] == pytest.approx([23, 52, 101], rel=0.1)
