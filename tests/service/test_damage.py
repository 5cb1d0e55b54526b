"""A store with a missing, truncated or altered file never answers from it, and is mended block by block."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import twinrun
import xarray as xr
import zarr
from processes import cli, until
from specs import assert_same_bits, figure3, small
from twinrun.client import verifying
from twinrun.core.spec.limits import DEFAULT
from twinrun.service.jobs.plan import Plan
from twinrun.worker.store import template, writing
from twinrun.worker.store.reading import Store

SPEC = small(ensemble__members=24, sweep={"filter.gain": [5, 10]}, tolerances=[0.3])


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def rewrite(store):
    zarr.open_array(store / "error", mode="r+")[1, 8, 3] = 0.0


FAULTS = {
    "missing": lambda store: (store / "error/c/1/1/0").unlink(),
    "empty": lambda store: (store / "error/c/1/1/0").write_bytes(b""),
    "truncated": lambda store: (path := store / "rmse/c/1/1").write_bytes(path.read_bytes()[:-3]),
    "flipped": lambda store: flip(store / "error/c/1/1/0"),
    "another block's": lambda store: shutil.copy(store / "error/c/0/0/0", store / "error/c/1/1/0"),
    "rewritten": rewrite,
    "status": lambda store: flip(store / "status/c/1/1"),
    "checksums": lambda store: (store / "status/checksums/1.1").unlink(),
    "times": lambda store: (store / "time/c/0").unlink(),
}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TWINRUN_BLOCK_RUNS", "8")
        return twinrun.run(SPEC, tmp_path_factory.mktemp("sound") / "a.zarr")


def written(store):
    return {path.relative_to(store): path.stat().st_mtime_ns for path in store.glob("end_time/c/*/*")}


@pytest.mark.parametrize("fault", FAULTS)
def test_damage_is_refused_and_only_its_block_is_computed_again(fault, sound, tmp_path):
    store = shutil.copytree(sound.location, tmp_path / "a.zarr")
    before = written(store)
    FAULTS[fault](store)
    with pytest.raises(twinrun.ConflictError, match=r"damaged.*--repair"):
        twinrun.open(store).statistics()
    with pytest.raises(twinrun.ConflictError, match="damaged"):
        twinrun.open(store).dataset.load()
    assert len(verifying.verify(str(store))["damage"]) == 1
    verifying.repair(str(store), 1, None)
    assert twinrun.open(store).dataset.identical(sound.dataset)
    changed = {path for path, at in written(store).items() if at != before[path]}
    assert changed == (set() if fault == "times" else {Path("end_time/c/1/1")})


def test_the_command_checks_and_repairs_a_store_of_the_first_format(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("samples") / "ledger-1-store-1-388c7fc.zip", tmp_path)
    status, _ = json.loads((tmp_path / "expected.json").read_text())["finished"][1]
    store = tmp_path / f"data/stores/{status['id']}.zarr"
    whole = twinrun.open(store).dataset.load()
    (store / "error/c/0/0/0").unlink()
    checked = cli("verify", store)
    assert checked.returncode == 1 and "error/c/0/0/0 is missing" in checked.stdout
    assert json.loads(cli("verify", store, "--repair", "--json").stdout)["repaired"] == 1
    repaired = twinrun.open(store)
    np.testing.assert_array_equal(repaired.dataset.error, twinrun.run(repaired.spec).dataset.error)
    # The filter's form has changed since, by much less than its step's own error.
    finer = twinrun.run(repaired.spec, overrides={"time.dt": 0.005}).dataset
    moved, own = (np.nanmedian(abs(each.error / whole.error - 1)) for each in (repaired.dataset, finer))
    assert moved < own / 10
    assert twinrun.run(twinrun.open(store).spec, store).statistics()["complete"]


def test_a_service_answers_503_and_mends_the_store(server, sound):
    status = server.client.wait(server.client.submit(SPEC))
    path, store = f"/v1/experiments/{status['id']}", server.data / f"stores/{status['id']}.zarr"
    for lost, route in [
        ("error/c/0/0/0", "statistics?tolerance=0.2"),
        ("status/c/0/0", "statistics.csv?tolerance=0.2"),
        ("lost/c/0/0", "results.zip"),
        ("rmse/c/0/0", "results.zarr/rmse/c/0/0"),
    ]:
        (store / lost).unlink()
        answer = server.http.get(f"{path}/{route}")
        assert answer.status_code == 503 and f"{lost} is missing" in answer.json()["detail"]
        server.client.wait(status)
        until(lambda route=route: server.http.get(f"{path}/{route}").is_success, 10)
    assert server.client.statistics(status, 0.2) == sound.statistics(0.2)


def test_a_download_that_fails_on_its_way_does_not_look_whole(server, tmp_path):
    status = server.client.wait(
        server.client.submit(
            figure3(time__end=40, time__save_every=0.01, save=["estimate"], ensemble__members=16)
        )
    )
    store = server.data / f"stores/{status['id']}.zarr"
    (store / "rmse/c/0/0").unlink()
    with pytest.raises(twinrun.ServiceError, match="cut short"):
        server.client.download(status, tmp_path / "a.zip")
    assert not list(tmp_path.iterdir())
    assert not zipfile.ZipFile(
        server.client.download(server.client.wait(status), tmp_path / "a.zip")
    ).testzip()


def test_a_million_members_make_under_20000_files(tmp_path):
    counts = []
    for members in (10**5, 10**6, 10**7):
        plan, store = (
            Plan.of(figure3(ensemble__members=members), DEFAULT),
            Store(str(tmp_path / f"{members}")),
        )
        writing.create(store, plan.experiment, plan.sizing, plan.block_shape(threads=16))
        counts.append(sum(1 for _ in store.all_keys()))
    assert counts[1] < 20_000 and counts[2] <= 10 * counts[1] <= 100 * counts[0]


def test_shards_open_in_plain_xarray_from_a_folder_a_zip_file_and_a_service(
    server, sound, tmp_path, monkeypatch
):
    status = server.client.wait(server.client.submit(SPEC))
    store = server.data / f"stores/{status['id']}.zarr"
    monkeypatch.setattr(template, "SLAB_VALUES", 24 * 4)
    monkeypatch.setenv("TWINRUN_BLOCK_RUNS", "8")
    sharded = twinrun.run(SPEC, store, overwrite=True)
    assert (
        sharded.dataset.error.encoding["chunks"] == (1, 8, 4) and len(list(store.glob("error/c/*/*/*"))) == 6
    )
    for found, expected in zip(sharded.statistics()["points"], sound.statistics()["points"], strict=True):
        assert found["mean_error"] == pytest.approx(expected["mean_error"], rel=1e-14)
        assert found | {"mean_error": None} == expected | {"mean_error": None}
    other = server.client.wait(server.client.submit(small()))  # after which the service opens stores afresh
    zipped = server.client.download(status, tmp_path / "a.zip")
    for dataset in (xr.open_zarr(store), xr.open_zarr(f"zip::{zipped}"), server.client.dataset(status)):
        assert_same_bits(dataset, sound.dataset)
        np.testing.assert_array_equal(dataset.error[1, :, 5], sound.dataset.error[1, :, 5])
    assert server.client.status(other)["state"] == "succeeded"


def test_a_late_write_leaves_a_deleted_or_replaced_store_alone(sound, tmp_path):
    late = Store(str(shutil.copytree(sound.location, tmp_path / "a.zarr")))
    block = next(late.blocks())
    files = writing.encode(
        late, block, {name: each[block.region].values for name, each in late.dataset.items()}
    )
    replaced = twinrun.run(small(), late.location, overwrite=True).dataset.load()
    with pytest.raises(twinrun.ServiceError, match="not there"):
        writing.write(late, block, files)
    assert twinrun.open(late.location).dataset.identical(replaced)
    shutil.rmtree(late.location)
    with pytest.raises(twinrun.ServiceError, match="not there"):
        writing.write(late, block, files)
    assert not list(tmp_path.iterdir())
