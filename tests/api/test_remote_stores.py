"""Reading a store over HTTP, through a proxy that fails."""

import shutil
import subprocess
import sys

import psutil
import pytest
import twinrun
import xarray as xr
from proxy import Proxy
from specs import assert_same_bits, changed, small

RHO = "model.parameters.\N{GREEK SMALL LETTER RHO}"
DECAY = {
    "model": {"name": "equations", "equations": {"x": f"-{RHO[-1]} * x"}, "parameters": {RHO[-1]: 1}},
    "observations": {"interval": 0.1, "noise_std": 1},
    "filter": {"name": "kalman"},
    "ensemble": {"members": 2, "initial": [1], "initial_std": 1},
    "time": {"dt": 0.1, "end": 1},
}


def finished(server, spec):
    """Its status, the path of its store on the service, and its folder."""
    status = server.client.wait(server.client.submit(spec))
    return status, f"/v1/experiments/{status['id']}/results.zarr", server.data / f"stores/{status['id']}.zarr"


@pytest.fixture(scope="module")
def plain(server):
    return finished(server, small())


@pytest.fixture(scope="module")
def sharded(server):
    return finished(server, small(time__end=200, time__save_every=0.01, save=["estimate", "truth"]))


def test_every_swept_path_is_served(server):
    status, path, folder = finished(server, changed(DECAY, sweep={RHO: [2, 3], "ensemble.initial[0]": [4]}))
    url = server.url + path
    for dataset in (xr.open_zarr(url), twinrun.open(url).dataset, server.client.dataset(status)):
        assert dataset[RHO].values.tolist() == [2, 3]
        assert dataset["ensemble.initial[0]"].values.tolist() == [4, 4]
    for file in filter(lambda each: each.is_file(), folder.rglob("*")):
        assert server.http.get(f"{path}/{file.relative_to(folder).as_posix()}").content == file.read_bytes()


@pytest.mark.parametrize("answer", [(503, b"busy"), "hang up"])
def test_a_passing_fault_changes_no_answer(server, plain, answer):
    status, path, folder = plain
    with Proxy(server.url) as proxy, twinrun.Client(proxy.url) as client:
        failed = proxy.fail_once_each("results.zarr/status", answer)
        assert twinrun.open(proxy.url + path).statistics() == twinrun.open(folder).statistics()
        assert failed
        proxy.fail_once_each("results.zarr/e", answer)
        assert_same_bits(client.dataset(status), twinrun.open(folder).dataset)


@pytest.mark.parametrize("code", [204, 401, 503])
def test_a_lasting_fault_is_not_taken_for_absence(server, plain, code):
    with Proxy(server.url) as proxy:
        proxy.fault = lambda method, path: "status/c/" in path and (code, b"")
        with pytest.raises(twinrun.ServiceError, match=f"status/c/0/0 answered {code}"):
            twinrun.open(proxy.url + plain[1]).statistics()


@pytest.mark.parametrize(("code", "error"), [(404, twinrun.NotFoundError), (503, twinrun.ServiceError)])
def test_a_zip_file_is_absent_only_after_a_404(server, code, error):
    with Proxy(server.url) as proxy:
        proxy.fault = lambda method, path: (code, b"")
        with pytest.raises(error):
            twinrun.open(f"{proxy.url}/results.zip")


def test_the_dataset_of_a_deleted_experiment_does_not_read_as_nan(server):
    status, _, _ = finished(server, small())
    dataset = server.client.dataset(status)
    server.client.delete(status)
    with pytest.raises(twinrun.ServiceError, match="not there"):
        dataset["error"].load()


@pytest.mark.slow
def test_a_reader_exits_in_silence(server, plain):
    code = f"import twinrun; twinrun.open('{server.url}{plain[1]}').dataset.load()"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr == b""


def test_a_proxy_may_ignore_ranges(server, sharded):
    _, path, folder = sharded
    with Proxy(server.url, dropped=["range"]) as proxy:
        ends = [twinrun.open(each).dataset["truth"][0, 0, -1].load() for each in (proxy.url + path, folder)]
    assert ends[0].equals(ends[1])


@pytest.mark.parametrize("key", ["zarr.json", "rmse/c/0/0", "truth/c/0/0/0/0"])
def test_ranges(server, sharded, key):
    _, path, folder = sharded
    content = (folder / key).read_bytes()
    size = len(content)
    for asked, first, last in [
        ("3-9", 3, 9),
        ("-2", size - 2, size - 1),
        ("5-", 5, size - 1),
        (f"{size - 1}-{size + 9}", size - 1, size - 1),
        (f"-{size + 9}", 0, size - 1),
    ]:
        answer = server.http.get(f"{path}/{key}", headers={"Range": f"bytes={asked}"})
        assert (answer.status_code, answer.headers["Content-Range"]) == (206, f"bytes {first}-{last}/{size}")
        assert answer.content == content[first : last + 1]
    assert server.http.get(f"{path}/{key}", headers={"Range": f"bytes={size}-"}).status_code == 416
    assert server.http.head(f"{path}/{key}").headers["Content-Length"] == str(size)


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux counts the bytes that a process reads")
def test_a_range_or_a_head_does_not_read_the_shard(server, sharded):
    _, path, folder = sharded
    key = "estimate/c/0/0/0/0"
    server.http.head(f"{path}/{key}")  # which imports what it needs
    before = server.handle.io_counters().read_chars
    assert len(server.http.get(f"{path}/{key}", headers={"Range": "bytes=100-199"}).content) == 100
    assert server.http.head(f"{path}/{key}").is_success
    assert server.handle.io_counters().read_chars - before < (folder / key).stat().st_size / 20


def test_no_part_of_another_shard_is_used(server, sharded):
    status, path, folder = sharded
    shutil.copy(folder / "truth/c/0/0/0/0", folder / "estimate/c/0/0/0/0")
    with pytest.raises(twinrun.ConflictError, match="altered"):
        twinrun.open(folder).dataset["estimate"][0, 0, 0].load()
    answer = server.http.get(f"{path}/estimate/c/0/0/0/0", headers={"Range": "bytes=0-99"})
    assert answer.status_code == 503 and "computed again" in answer.json()["detail"]
    server.client.wait(status)
