import json
import re

import jsonschema
import numpy as np
import pytest
import twinrun
import xarray as xr
import yaml
from processes import until
from schemathesis.specs.openapi.definitions import OPENAPI_31
from specs import TWO_FIELDS, assert_same_bits, figure3, small, stored


def converged_by(server, spec, *times):
    document = server.client.statistics(server.client.wait(server.client.submit(spec)))
    counts = document["points"][0]["tolerances"][0]["count_by_time"]
    return [counts[document["time"].index(time)] for time in times]


def test_figure_2(server):
    assert 72 <= converged_by(server, "frank2018-fig2", 100)[0] <= 100


def test_figure_3(server):
    by_100, by_200 = converged_by(server, "frank2018-fig3", 100, 200)
    assert by_100 >= 93
    assert by_200 >= 98


def test_five_modes_never_converge(server):
    spec = figure3(observations__operator__count=5, ensemble__initial_std=0.01, time__end=500)
    assert converged_by(server, spec, 500) == [0]


def test_an_experiment_from_post_to_delete(server, tmp_path):
    spec, http = small(sweep={"filter.gain": [5, 10, 1e5]}, save=["truth"]), server.http
    accepted = http.post(
        "/v1/experiments", content=yaml.dump(spec), headers={"Content-Type": "application/yaml"}
    )
    assert accepted.status_code == 202
    path = accepted.headers["Location"]
    events = [
        json.loads(line[5:]) for line in http.get(f"{path}/events").text.splitlines() if line[:5] == "data:"
    ]
    assert events[-1] == http.get(path).json() == http.get("/v1/experiments").json()["experiments"][0]
    assert (events[-1]["state"], events[-1]["runs_done"], events[-1]["runs_total"]) == ("succeeded", 24, 24)

    local = twinrun.run(spec, workers=1)
    assert server.client.statistics(events[-1]) == local.statistics()
    asked = http.get(f"{path}/statistics", params={"tolerance": [1, 0.2], "offset": 1, "limit": 1}).json()
    assert asked == local.statistics([1, 0.2], offset=1, limit=1)
    assert len(http.get(f"{path}/statistics.csv").text.splitlines()) == 4

    assert_same_bits(xr.open_zarr(f"{server.url}{path}/results.zarr"), local.dataset)
    (tmp_path / "r.zip").write_bytes(http.get(f"{path}/results.zip").content)
    assert_same_bits(xr.open_zarr(f"zip::{tmp_path}/r.zip"), local.dataset)
    assert twinrun.open(tmp_path / "r.zip").statistics() == local.statistics()
    assert_same_bits(stored(json.loads(local.dataset.attrs["spec"])), local.dataset)

    assert http.delete(path).status_code == 204
    assert http.get(path).status_code == http.get(f"{path}/results.zip").status_code == 404


def test_statistics_cover_what_is_done_so_far(server):
    client = server.client
    started = client.submit(figure3(ensemble__members=20_000, time__save_every=10))
    until(lambda: client.status(started)["runs_done"])
    document = client.statistics(started)
    client.delete(started)
    assert not document["complete"]
    assert 0 < document["points"][0]["done"] < 20_000
    assert np.isfinite(document["points"][0]["mean_error"]).all()


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (json.dumps(small(filter__gian=1)), "filter.gian"),
        (json.dumps(small(filter__gain=float("nan"))), "filter.gain"),
        (json.dumps(small(sweep={"time.dt": [0.01, 0.03]})), "time.end"),
        ("{", ""),
    ],
)
def test_a_bad_spec_gets_a_problem_document_and_starts_nothing(server, body, field):
    before = server.client.experiments()["total"]
    answer = server.http.post("/v1/experiments", content=body, headers={"Content-Type": "application/json"})
    assert (answer.status_code, answer.headers["Content-Type"]) == (422, "application/problem+json")
    assert answer.json()["errors"][0]["field"] == field
    assert server.client.experiments()["total"] == before


@pytest.mark.parametrize(
    "query", ["tolerance=nan", "tolerance=0", "tolerance=x", "point=1", "limit=0", "tolerances=1"]
)
def test_a_bad_query_names_its_parameter(server, query):
    id = server.client.submit(small(), idempotency_key="bad-query")["id"]
    answer = server.http.get(f"/v1/experiments/{id}/statistics?{query}")
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, query.partition("=")[0])


def test_an_idempotency_key_returns_the_first_experiment(server):
    first = server.client.submit(small(), idempotency_key="once")
    assert server.client.submit(small(), idempotency_key="once")["id"] == first["id"]
    with pytest.raises(twinrun.ConflictError, match="another spec"):
        server.client.submit(small(filter__gain=3), idempotency_key="once")


def test_presets_and_the_catalog_are_listed(server):
    assert {each["name"]: each["spec"] for each in server.client.presets()}["frank2018-fig3"] == figure3()
    filters = {each["name"]: each for each in server.client.catalog()["filters"]}
    assert "gain" in filters["tangent_splitting"]["schema"]["properties"]


def test_the_openapi_document_is_valid(server):
    document = server.http.get("/openapi.json").json()
    assert document["openapi"].startswith("3.1.")
    jsonschema.validate(document, OPENAPI_31)
    schemas = document["components"]["schemas"]
    for schema in schemas.values():
        jsonschema.Draft202012Validator.check_schema(schema)
    references = set(re.findall(r'"\$ref": "([^"]*)"', json.dumps(document)))
    assert references <= {f"#/components/schemas/{name}" for name in schemas}


def test_the_example_of_every_route_works(server):
    """Each experiment's id stands in for that of the examples."""
    paths = server.http.get("/openapi.json").json()["paths"]
    operations = [
        (method, path, about) for path, methods in paths.items() for method, about in methods.items()
    ]
    started = {}
    field = server.client.wait(server.client.submit(TWO_FIELDS))["id"]
    for method, path, about in sorted(operations, key=lambda each: (each[0] == "delete", "{" in each[1])):
        named = [each for each in about.get("parameters", []) if each["in"] == "path"]
        names = {each["name"]: each["schema"]["examples"][0] for each in named}
        if path.startswith("/v1/experiments/"):
            names["id"] = started["/v1/advice" if path.endswith("advice") else "/v1/experiments"]
        if path.startswith(("/v1/experiments/{id}/map", "/v1/experiments/{id}/details")):
            names["id"] = field
        if path.startswith("/v1/filters/"):
            names["id"] = started["/v1/filters"]
        queries = [each for each in about.get("parameters", []) if each["in"] == "query"]
        query = {each["name"]: value for each in queries for value in each["schema"].get("examples", [])}
        for kind, body in (about.get("requestBody", {}).get("content") or {None: {}}).items():
            example = body.get("example", "")
            content = example if isinstance(example, str) else json.dumps(example)
            headers = {"Content-Type": kind} if kind else {}
            answer = server.http.request(
                method, path.format(**names), content=content, headers=headers, params=query
            )
            documented = about["responses"][str(answer.status_code)]
            assert answer.is_success, (path, answer.text)
            assert (
                answer.status_code == 204
                or documented["content"][answer.headers["Content-Type"].split(";")[0]]
            )
            if answer.status_code == 202:
                started[path] = server.client.wait(answer.json())["id"]
            elif answer.status_code == 201:
                started[path] = answer.json()["id"]
