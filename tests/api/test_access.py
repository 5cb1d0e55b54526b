import csv
import http.client
import io

import httpx
import pytest
import twinrun
from processes import cli, until
from specs import small

TOKEN = "a-long-secret"
OPEN = {"/healthz", "/readyz"}


def test_the_token_guards_every_route_and_is_never_logged(processes):
    server = processes.serve("--workers", 1, env={"TWINRUN_TOKEN": TOKEN})
    status = server.client.wait(server.client.submit(small()))
    paths = server.http.get("/openapi.json").json()["paths"]
    names = {"id": status["id"], "key": "zarr.json", "kind": "error", "format": "png"}
    for path in paths.keys() - OPEN:
        for method in paths[path]:
            for headers in ({}, {"Authorization": f"Bearer {TOKEN[:-1]}"}):
                assert (
                    httpx.request(method, server.url + path.format(**names), headers=headers).status_code
                    == 401
                )
    assert all(httpx.get(server.url + path).is_success for path in OPEN)
    assert server.client.dataset(status).error.notnull().all()
    with pytest.raises(twinrun.ServiceError, match="token"):
        twinrun.Client(server.url).status(status)
    assert TOKEN not in server.log


def test_every_socket_is_on_loopback(server):
    until(lambda: "twinrun_workers 2.0" in server.http.get("/metrics").text)
    sockets = [each for process in server.family() for each in process.net_connections()]
    assert len(sockets) > 3
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


def test_another_address_needs_a_token(tmp_path):
    refused = cli("serve", "--host", "0.0.0.0", cwd=tmp_path)
    assert (refused.returncode, "TWINRUN_TOKEN" in refused.stderr) == (2, True)


def test_a_blank_token_is_refused(tmp_path):
    refused = cli("serve", "--port", 0, cwd=tmp_path, env={"TWINRUN_TOKEN": " "})
    assert (refused.returncode, "must not be blank" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "elsewhere.example"}, 403),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:1", "Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://elsewhere.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Origin": "http://elsewhere.example", "X-Forwarded-Host": "elsewhere.example"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
    ],
)
def test_another_sites_page_cannot_drive_the_service(server, headers, code):
    for path in ("/v1/experiments", "/v1/datasets", "/v1/experiments/0/cancel"):
        assert server.http.post(path, json=small(), headers=headers).status_code == code


def test_no_request_reads_a_path_or_leaves_the_store(server):
    id = server.client.wait(server.client.submit(small()))["id"]
    for key in (
        "../../ledger.sqlite",
        "%2e%2e/%2e%2e/ledger.sqlite",
        f"/{server.data}/ledger.sqlite",
        "error",
        "error/c/00/0/0",
        "status/checksums/../../../../ledger.sqlite",
    ):
        connection = http.client.HTTPConnection(server.url.removeprefix("http://"))
        connection.request("GET", f"/v1/experiments/{id}/results.zarr/{key}")
        assert connection.getresponse().status == 404
        connection.close()
    (server.data / "own.csv").write_text("time,x\n1,2\n")
    for data in (str(server.data / "own.csv"), "../own.csv", f"{server.url}/healthz"):
        answer = server.http.post("/v1/validate", json=small(observations__data=data))
        assert "not the id of a dataset" in answer.json()["detail"]


def test_names_stay_text(server):
    name = '=1+1\r\nX-Added: "yes" $\\x{ <b>'
    status = server.client.wait(server.client.submit(small(name=name, cases={name: {}, "plain": {}})))
    answer = server.http.get(f"/v1/experiments/{status['id']}/statistics.csv")
    assert status["name"] == name
    assert "X-Added" not in answer.headers
    assert next(csv.DictReader(io.StringIO(answer.text, newline="")))["case"] == f"'{name}"
    assert "\nX-Added" not in server.log
    assert (
        "<b>"
        not in server.http.get(f"/v1/experiments/{status['id']}/plots/sweep.svg").raise_for_status().text
    )
