import httpx
import pytest
import twinrun
from processes import free_port, until
from specs import assert_same_bits, small


@pytest.mark.slow
def test_workers_with_no_shared_disk_write_to_s3(processes, tmp_path):
    port, spec = free_port(), small(sweep={"filter.gain": [5, 10]}, ensemble__members=16)
    endpoint = f"http://127.0.0.1:{port}"
    s3 = processes.start("moto_server", "-H", "127.0.0.1", "-p", port)
    s3.says("Running on")
    httpx.put(f"{endpoint}/results").raise_for_status()
    env = dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "dummy")
    env |= {"AWS_ENDPOINT_URL": endpoint, "AWS_EC2_METADATA_DISABLED": "true", "TWINRUN_BLOCK_RUNS": "8"}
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
