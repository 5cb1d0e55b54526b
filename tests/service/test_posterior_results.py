"""What a user sees of a posterior, on a constant in Gaussian noise, whose evidence has a closed form."""

import csv
import io
import json
import math
import shutil

import numpy as np
import pytest
import twinrun
from scipy import stats
from twinrun.client import tables
from twinrun.core.errors import ConflictError, SpecError
from twinrun.service.results import plots
from twinrun.service.results.statistics.evidence import separation
from twinrun.service.results.statistics.posteriors import Evidence
from twinrun.service.results.statistics.table import as_csv
from twinrun.service.results.views import posteriors

LEVEL, NOISE = "ensemble.initial.0", "observations.noise_std"
VALUES = 3 + np.random.default_rng(0).standard_normal(12)
PRIOR = {"low": -50, "high": 50, "prior": {"kind": "normal", "mean": 0, "std": 5}}


def constant(folder, **changes):
    rows = "".join(f"{t},{value}\n" for t, value in enumerate(VALUES, 1))
    (folder / "data.csv").write_text("time,x\n" + rows)
    return {
        "model": {"name": "equations", "equations": {"x": 0}},
        "observations": {"data": str(folder / "data.csv"), "noise_std": 1},
        "filter": {"name": "kalman", "initial_covariance": 0},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
        "search": {"over": {LEVEL: PRIOR}, "samples": 400},
    } | changes


def exact_evidence(noise):
    return stats.multivariate_normal(cov=25 + noise**2 * np.eye(len(VALUES))).logpdf(VALUES)


def over_noise(folder, **changes):
    search = {"over": {NOISE: {"low": 0.1, "high": 10, "log": True}}, "samples": 100}
    return twinrun.run(constant(folder, search=search, **changes))


@pytest.fixture(scope="module")
def ranked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranked")
    cases = {"wide": {NOISE: 3}, "right": {NOISE: 0.75}, "near": {NOISE: 0.9}, "impossible": {NOISE: 1e-200}}
    with pytest.warns(UserWarning, match="times their noise"):
        return twinrun.run(constant(folder, cases=cases), folder / "ranked.zarr")


@pytest.fixture(scope="module")
def narrow(tmp_path_factory):
    folder = tmp_path_factory.mktemp("narrow")
    over = {LEVEL: {"low": -500, "high": 500, "log": False}, NOISE: {"low": 0.1, "high": 10, "log": True}}
    return twinrun.run(constant(folder, search={"over": over, "samples": 400}), folder / "narrow.zarr")


def test_cases_are_ranked_by_their_evidence_with_its_error(ranked):
    document = ranked.statistics()
    wide, right, near, _ = exact = [*map(exact_evidence, (3, 0.75, 0.9)), None]
    assert 0.2 < right - near < math.log(3)
    for answer, expected in zip(document["search"][:3], exact, strict=False):
        assert (answer["question"], answer["score_name"]) == ("posterior", "log_evidence")
        assert answer["log_evidence"] == pytest.approx(expected, abs=5 * answer["log_evidence_std"])
    assert [point["rank"] for point in document["points"]] == [3, 1, 2, None]
    assert document["ranked_by"] == "log_evidence" and document["indistinguishable"] == [2]
    difference = document["points"][0]["difference"]
    stds = [answer["log_evidence_std"] for answer in document["search"][:2]]
    assert difference["mean"] == pytest.approx(wide - right, abs=5 * math.hypot(*stds))
    assert np.ptp(difference["ci95"]) == pytest.approx(2 * 1.96 * math.hypot(*stds), rel=1e-3)
    assert "by evidence is point 1, right" in document["answer"] and "too slight" in document["answer"]


@pytest.mark.parametrize(
    ("gap", "std", "word"),
    [(3, 2, "within error"), (1, 0.01, "slight"), (1.5, 0.4, "perhaps slight"), (1.5, 0.1, "clear")],
)
def test_a_lead_is_clear_only_if_its_whole_interval_is(gap, std, word):
    assert separation(Evidence(gap, std)) == word


def test_a_case_without_draws_has_no_values(ranked):
    document = ranked.statistics()
    answer, point = document["search"][3], document["points"][3]
    assert answer["values"] == answer["ci95"] == {LEVEL: None} and answer["log_evidence"] is None
    assert point["parameters"][LEVEL] is None and "point 3 has no draws" in document["answer"]
    for ask in (ranked.posterior, ranked.best_spec):
        with pytest.raises(ConflictError, match="no draws"):
            ask("impossible")
    assert "no draws" in ranked.plot("posterior", point=3).get_suptitle()


def test_the_tables_and_the_report_have_the_evidence(ranked, tmp_path, capsys):
    document = ranked.statistics()
    answer = document["search"][1]
    row = [*csv.DictReader(io.StringIO("".join(as_csv(document["points"]))))][1]
    assert float(row["log_evidence_mean"]) == ranked.table()["log_evidence"][1] == answer["log_evidence"]
    assert [float(row[f"{LEVEL}_{end}"]) for end in ("low", "high")] == answer["ci95"][LEVEL]
    tables.statistics(document)
    printed = capsys.readouterr().out
    assert "median" in printed and "log-likelihood" not in printed
    assert f"{document['points'][0]['difference']['mean']:.3f}" in printed
    report = ranked.report(tmp_path / "report.html").read_text()
    assert "The posterior plot" in report and "log_evidence_std" in report and "There is no" not in report


def test_the_page_is_given_the_medians_and_the_bayes_factors(ranked, tmp_path):
    def details(point):
        return posteriors.details(plots.Request(ranked._store, None, point))

    medians, evidence = details(0)["tables"]
    shrinkage = 25 / (25 + 3**2 / len(VALUES))
    assert float(medians["rows"][0][1]) == pytest.approx(shrinkage * VALUES.mean(), abs=0.2)
    assert medians["rows"][0][3] == "normal, 95% from -9.8 to 9.8"
    best, near, wide = evidence["rows"]
    assert [best[0], near[0], wide[0]] == ["right", "near", "wide"]
    assert float(near[3]) == pytest.approx(math.exp(exact_evidence(0.75) - exact_evidence(0.9)), rel=0.15)
    assert "too close" in near[4] and wide[4] == "clearly worse"
    assert details(3)["tables"][0]["headings"] == ["path", "prior"]
    assert details(3)["warnings"][0].startswith("Warning for impossible")
    assert "<td>clearly worse</td>" in ranked.report(tmp_path / "report.html").read_text()


def test_the_best_spec_has_the_medians_and_no_search(ranked):
    spec = ranked.best_spec()
    assert "search" not in spec and spec["observations"]["noise_std"] == 0.75
    assert spec["ensemble"]["initial"] == [ranked.statistics()["search"][1]["values"][LEVEL]]


def test_the_draws_are_those_of_the_case_or_point_asked_for(ranked):
    assert ranked.posterior().attrs["case"] == "right"
    assert ranked.posterior("wide").identical(ranked.posterior(point=0))
    for case, noise in {"wide": 3, "right": 0.75}.items():
        expected = (len(VALUES) / noise**2 + 1 / 25) ** -0.5
        assert ranked.posterior(case)[LEVEL].std() == pytest.approx(expected, rel=0.15)
    for wrong in ({"case": "rihgt"}, {"point": 4}, {"case": "wide", "point": 1}, {"series": "a"}):
        with pytest.raises(SpecError):
            ranked.posterior(**wrong)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_draws(narrow):
    import arviz as az

    draws = narrow.posterior()
    assert dict(draws.sizes) == {"chain": 4, "draw": 200} and [*draws] == [LEVEL, NOISE]
    assert az.summary(draws)["mean"][LEVEL] == pytest.approx(VALUES.mean(), abs=0.06)
    assert az.ess(draws)[NOISE] > 250 and az.rhat(draws)[NOISE] < 1.05
    assert az.plot_pair(draws).has_data()


def test_marginals_and_priors_are_densities_on_the_scale_of_their_axis(narrow):
    level, noise = narrow.plot().axes
    assert (level.get_xscale(), noise.get_xscale()) == ("linear", "log")
    assert np.ptp(level.get_xlim()) < 5 and "-500 to 500" in level.get_xlabel()
    for axes, scaled, prior in ((level, np.asarray, 1e-3), (noise, np.log, 1 / math.log(100))):
        x, y = axes.collections[0].get_paths()[0].vertices.T
        assert abs(np.trapezoid(y, scaled(x))) == pytest.approx(1, abs=0.01)
        assert axes.lines[-1].get_ydata() == pytest.approx(prior)


def test_a_posterior_has_its_own_plots(narrow):
    assert plots.telling(narrow._store)[:3] == ["posterior", "pairs", "fit"]
    for kind, axis in (("posterior", "xaxis2"), ("pairs", "yaxis")):
        figure = json.loads(json.dumps(plots.interactive(narrow.plot(kind)), allow_nan=False))
        assert figure["data"] and figure["layout"][axis]["type"] == "log"
    for kind in ("search", "profiles"):
        with pytest.raises(SpecError, match=r"without samples.*has posterior, pairs"):
            narrow.plot(kind)


def test_an_unfinished_posterior_claims_nothing(narrow, tmp_path, capsys):
    root = shutil.copytree(narrow.location, tmp_path / "copy.zarr") / "zarr.json"
    stored = json.loads(root.read_text())
    stored["attributes"]["search"] = json.dumps({"finished": False, "answers": []})
    root.write_text(json.dumps(stored))
    result = twinrun.open(root.parent)
    document = result.statistics()
    assert "has not finished" in document["answer"] and not document["complete"] and not document["best"]
    assert {*document["search"][0]["values"].values(), *document["points"][0]["parameters"].values()} == {
        None
    }
    tables.statistics(document)
    assert capsys.readouterr().out.strip() == document["answer"]
    for ask in (result.posterior, result.best_spec):
        with pytest.raises(ConflictError, match="has not finished"):
            ask()
    assert not result.plot().axes[0].collections


DIFFUSE = {"filter.initial_covariance": "diffuse"}
SCALED = {"observations.operator": {"kind": "matrix", "rows": [[1000]]}}


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({}, {"time.burn_in": 2.5}, "different measurements"),
        pytest.param({}, DIFFUSE, "diffuse start", marks=pytest.mark.slow),
        pytest.param(DIFFUSE, DIFFUSE | SCALED, "diffuse start", marks=pytest.mark.slow),
    ],
)
def test_evidences_that_do_not_compare_have_no_rank(tmp_path, first, second, cause):
    result = over_noise(tmp_path, cases={"first": first, "second": second})
    document = result.statistics()
    assert [point["rank"] for point in document["points"]] == [None, None] and not document["best"]
    assert cause in document["answer"] and not any("difference" in point for point in document["points"])
    with pytest.raises(ConflictError, match=cause):
        result.best_spec()
    assert result.posterior("second").attrs["point"] == 1


@pytest.mark.slow
def test_a_diffuse_start_that_the_burn_in_fixes_is_ranked(tmp_path):
    cases = {"diffuse": DIFFUSE, "vague": {"filter.initial_covariance": 1e8}}
    document = over_noise(tmp_path, cases=cases, time={"dt": 1, "burn_in": 1.5}).statistics()
    assert {point["rank"] for point in document["points"]} == {1, 2} and document["indistinguishable"]


@pytest.mark.slow
def test_an_approximate_ranking_says_so(tmp_path):
    cases = {"exact": {}, "ensemble": {"filter.name": "enkf"}}
    result = over_noise(tmp_path, cases=cases, filter={"name": "kalman", "initial_covariance": 25})
    assert "the ranking is approximate" in result.statistics()["answer"]


@pytest.mark.slow
def test_each_series_has_its_own_draws_and_ranking(tmp_path):
    spec = constant(tmp_path, sweep={NOISE: [1, 10]})
    rows = (f"{s},{t},{k * v}\n" for s, k in (("a", 1), ("b", -10)) for t, v in enumerate(VALUES - 2, 1))
    (tmp_path / "data.csv").write_text("site,time,x\n" + "".join(rows))
    result = twinrun.run(spec, overrides={"observations.series": "site"})
    assert [point["rank"] for point in result.statistics()["points"]] == [1, 2, 2, 1]
    assert result.posterior(series="b").attrs["point"] == 3
    with pytest.raises(SpecError, match="series: is required"):
        result.posterior()


@pytest.mark.slow
def test_a_service_gives_the_same_draws(narrow, server, tmp_path):
    client = server.client
    status = client.wait(client.submit(narrow.spec))
    assert client.posterior(status).identical(narrow.posterior())
    assert twinrun.open(client.download(status, tmp_path / "a.zip")).posterior().equals(narrow.posterior())
    assert client.statistics(status)["search"] == narrow.statistics()["search"]
    assert client.best_spec(status)["ensemble"] == narrow.best_spec()["ensemble"]
    assert client.plots(status)[0] == "posterior"


def test_a_case_is_warned_if_its_own_value_is_sampled_all_the_same(tmp_path):
    free, held = over_noise(tmp_path, cases={"free": {}, "held": {NOISE: 2}}).statistics()["search"]
    assert not free["warnings"] and "sampled all the same" in held["warnings"][0]


@pytest.mark.parametrize("name", ["kalman", pytest.param("particle", marks=pytest.mark.slow)])
def test_a_case_that_samples_no_path_has_its_likelihood_as_its_evidence(tmp_path, name):
    null = {"filter.name": name, "filter.initial_covariance": 25}
    null |= {"filter.jitter": 0} if name == "particle" else {}
    cases = {"sampled": {"search.over": {LEVEL: PRIOR}}, "null": null}
    result = twinrun.run(constant(tmp_path, search={"samples": 100}, cases=cases))
    document = result.statistics()
    answer = document["search"][1]
    assert answer["log_evidence"] == pytest.approx(
        exact_evidence(1), abs=4 * answer["log_evidence_std"] + 1e-9
    )
    assert answer["values"] == {} and len(document["indistinguishable"]) == 1
    assert "samples no path" in result.plot("posterior", point=1).get_suptitle()
    assert result.best_spec("null")["filter"]["initial_covariance"] == 25


def test_a_run_without_samples_has_no_posterior(tmp_path):
    with pytest.raises(ConflictError, match=r"set search\.samples"):
        twinrun.run(constant(tmp_path, search=None)).posterior()
