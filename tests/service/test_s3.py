import httpx
import pytest
import twinrun
from moto.server import ThreadedMotoServer
from processes import free_port, until
from proxy import Proxy
from s3fs import S3FileSystem
from specs import assert_same_bits, small
from twinrun.worker.store.files import Files

DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


def variables(endpoint):
    keys = dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "dummy")
    return keys | {"AWS_ENDPOINT_URL": endpoint, "AWS_EC2_METADATA_DISABLED": "true"}


@pytest.fixture
def proxy(monkeypatch):
    """In front of an S3 with the bucket `results`. This process and its children use it."""
    s3 = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    s3.start()
    with Proxy(f"127.0.0.1:{s3.get_host_and_port()[1]}") as proxy:
        httpx.put(f"{proxy.url}/results").raise_for_status()
        for name, value in variables(proxy.url).items():
            monkeypatch.setenv(name, value)
        S3FileSystem.clear_instance_cache()
        yield proxy
    s3.stop()


def refuse_deletes(method, path):
    """S3 answers a bulk delete with 200, and lists the refusals in its body."""
    if method == "POST" and "?delete" in path:
        return 200, b"<DeleteResult>" + DENIED + b"</DeleteResult>"
    return method == "DELETE" and (403, DENIED)


@pytest.mark.parametrize("code", [500, 503])
def test_one_error_fails_no_read(proxy, code):
    files = Files("s3://results/read.zarr")
    files.write({"a": b"content"})
    answers = iter([(code, b"")])
    proxy.fault = lambda method, path: next(answers, None)
    assert files.read("a") == b"content"


def test_a_refused_delete_raises(proxy):
    files = Files("s3://results/kept.zarr")
    files.write({"a": b"1", "b/c": b"2"})
    proxy.fault = refuse_deletes
    with pytest.raises(twinrun.ServiceError, match=r"cannot remove.*Access Denied"):
        files.remove()


@pytest.mark.slow
def test_a_service_says_that_a_delete_was_refused_and_can_be_asked_again(proxy, processes):
    server = processes.serve("--workers", 1, "--store", "s3://results/runs")
    status = server.client.wait(server.client.submit(small()))
    proxy.fault = refuse_deletes
    with pytest.raises(twinrun.ServiceError, match=r"Access Denied.*delete it again"):
        server.client.delete(status)
    proxy.fault = lambda method, path: None
    server.client.delete(status)
    assert status["id"] not in httpx.get(f"{proxy.url}/results").text
    with pytest.raises(twinrun.NotFoundError):
        server.client.delete(status)


@pytest.mark.slow
def test_workers_with_no_shared_disk_write_to_s3(processes, tmp_path):
    port, spec = free_port(), small(sweep={"filter.gain": [5, 10]}, ensemble__members=16)
    endpoint = f"http://127.0.0.1:{port}"
    s3 = processes.start("moto_server", "-H", "127.0.0.1", "-p", port)
    s3.says("Running on")
    httpx.put(f"{endpoint}/results").raise_for_status()
    env = variables(endpoint) | {"TWINRUN_BLOCK_RUNS": "8"}
    scheduler = processes.scheduler()
    processes.worker(scheduler, env=env)
    server = processes.serve("--scheduler", scheduler.address, "--store", "s3://results/runs", env=env)
    status, local = server.client.wait(server.client.submit(spec)), twinrun.run(spec)

    assert not list(tmp_path.rglob("zarr.json"))
    assert f"runs/{status['id']}.zarr/zarr.json" in httpx.get(f"{endpoint}/results").text
    assert server.client.statistics(status, 0.3) == local.statistics(0.3)
    assert_same_bits(server.client.dataset(status), local.dataset)
    assert_same_bits(twinrun.open(server.client.download(status, tmp_path / "r.zip")).dataset, local.dataset)
    server.client.delete(status)
    until(lambda: "<Key>" not in httpx.get(f"{endpoint}/results").text, 1)

    status = server.client.wait(server.client.submit(spec))
    s3.kill()
    for route in ("statistics.csv?tolerance=0.3", "results.zip"):
        answer = server.http.get(f"/v1/experiments/{status['id']}/{route}")
        assert answer.status_code == 503 and "cannot read the store" in answer.json()["detail"]


def test_a_large_file_is_written_and_read_in_pieces(proxy):
    files = Files("s3://results/large.zarr")
    files.write_large("a/b", lambda file: file.write(b"content"))
    with files.opened("a/b") as present, files.opened("a/c") as absent:
        assert (present.read(), absent.read()) == (b"content", b"")


@pytest.mark.slow
def test_fields_stream_to_a_bucket(proxy):
    spec = {
        "model": twinrun.stepper(lambda t, x, dt: x + 1, grid={"x": {"points": 2**16, "length": 1}}),
        "truth": {"initial": {"kind": "normal", "std": 0}},
        "filter": {"name": "none"},
        "ensemble": {"members": 1},
        "time": {"dt": 1, "end": 20, "save_every": 1},
        "save": ["truth"],
        "tolerances": [],
    }
    truth = twinrun.run(spec, "s3://results/fields.zarr").dataset.truth
    assert (truth == truth.time).all() and len(Files("s3://results/fields.zarr").names("truth/c")) > 1
