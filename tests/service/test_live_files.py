"""The files and the memory of a service's live filters."""

import errno
import io
import itertools
import json
import os
import shutil
from pathlib import Path

import pytest
import twinrun
import xarray as xr
from live_problems import DISCRETE, LEVEL, as_measurements, assert_history, assert_status, awkward_rows, fed
from twinrun.core.live.point import checked
from twinrun.core.spec.limits import Limits
from twinrun.service.jobs.cluster import Cluster
from twinrun.service.live import engine, history
from twinrun.service.live.filters import Filters
from twinrun.service.live.rows import of_json

pytestmark = pytest.mark.filterwarnings("ignore:the innovations")

KALMAN = DISCRETE["kalman"]
ROWS = as_measurements(awkward_rows())


@pytest.fixture(autouse=True)
def _small_chunks_and_no_workers(monkeypatch):
    monkeypatch.setattr(history, "_CHUNK_VALUES", 16)
    monkeypatch.setattr(engine, "_UNSAVED_ROWS", 20)
    monkeypatch.setattr(engine, "_LIGHT_SECONDS", 100)
    monkeypatch.setattr(engine, "_LONGEST_SECONDS", 100)


def opened(folder, **limits):
    filters = Filters(folder, Limits(**limits), Cluster(None, 1, False))
    filters.find()
    return filters


def start(filters, spec=KALMAN):
    twinrun.Filter(spec)  # which compiles it
    return filters.start(checked(spec, Limits()), None)


def send(hosted, measurements):
    return hosted.measure(of_json, io.BytesIO(json.dumps(measurements).encode()))[0]


def history_of(folder, id, **options):
    opened(folder)[id].folder.history_file("zarr.json")
    return xr.open_zarr(folder / id / "history.zarr", chunks=None, **options)


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_a_kill_before_any_file_is_replaced_loses_nothing(tmp_path, monkeypatch):
    hosted = start(opened(first := tmp_path / "first"))
    send(hosted, ROWS[:15])
    hosted.folder.history_file("zarr.json")
    replace = Path.replace
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    for moment in itertools.count():
        calls = itertools.count()

        def or_killed(path, target, calls=calls, moment=moment):
            if next(calls) == moment:
                raise Killed
            return replace(path, target)

        shutil.copytree(first, folder := tmp_path / str(moment))
        monkeypatch.setattr(Path, "replace", or_killed)
        try:
            send(again := opened(folder)[hosted.id], ROWS[15:30])
            again.folder.history_file("zarr.json")
        except Killed:
            assert_status(send(opened(folder)[hosted.id], ROWS[:40]), fed(KALMAN, ROWS[:40]))
            assert_history(history_of(folder, hosted.id), KALMAN, ROWS[:40])
        else:
            break
    assert moment > 20
    monkeypatch.setattr(Path, "replace", replace)
    assert_history(history_of(folder, hosted.id, consolidated=False), KALMAN, ROWS[:30])


def test_a_torn_record_is_dropped_and_damage_is_refused(tmp_path):
    hosted = start(opened(tmp_path))
    journal = tmp_path / hosted.id / "journal"
    before = send(hosted, ROWS[:3])
    size = journal.stat().st_size
    send(hosted, ROWS[3:9])
    whole = journal.read_bytes()
    for torn in (
        whole[: size + 5],
        whole[: size + 30],
        whole[:-1],
        whole[:size] + bytes(30) + whole[size + 30 :],
    ):
        journal.write_bytes(torn)
        assert opened(tmp_path)[hosted.id].status() == before
        send(opened(tmp_path)[hosted.id], ROWS[3])
        assert_status(opened(tmp_path)[hosted.id].status(), fed(KALMAN, ROWS[:4]))
    journal.write_bytes(whole[: size - 1] + bytes([whole[size - 1] ^ 1]) + whole[size:])
    filters = opened(tmp_path)
    with pytest.raises(twinrun.ConflictError, match="journal is missing or damaged"):
        send(filters[hosted.id], ROWS[9])
    assert "damaged" in filters.page(0, 1)["filters"][0]["warnings"][0]
    filters.delete(hosted.id)
    assert not [*tmp_path.iterdir()]


def test_a_damaged_snapshot_costs_only_time(tmp_path):
    send(hosted := start(opened(tmp_path)), ROWS[:30])
    hosted.folder.history_file("zarr.json")
    [snapshot] = (tmp_path / hosted.id).glob("*.npz")
    snapshot.write_bytes(snapshot.read_bytes()[:500])
    assert_status(send(opened(tmp_path)[hosted.id], ROWS[30:]), fed(KALMAN, ROWS))


def test_a_later_format_is_refused(tmp_path):
    about = tmp_path / (id := start(opened(tmp_path)).id) / "about.json"
    about.write_text(json.dumps(json.loads(about.read_text()) | {"format": 2}))
    with pytest.raises(twinrun.ConflictError, match="later twinrun"):
        opened(tmp_path)[id].status()


def test_a_full_disk_refuses_the_row_and_spoils_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left")

    before = send(hosted := start(opened(tmp_path)), ROWS[:3])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(twinrun.ServiceError, match="No space"):
            send(hosted, ROWS[3:9])
    assert hosted.status() == before
    assert_status(send(hosted, ROWS[3:9]), fed(KALMAN, ROWS[:9]))


def test_limits(tmp_path):
    filters = opened(tmp_path, filters=6, live_bytes=150_000, estimates_bytes=1000, filter_bytes=12_000)
    with pytest.raises(twinrun.SpecError, match="filter_bytes"):
        start(filters, DISCRETE["particle"])
    everyone = [start(filters, LEVEL) for _ in range(6)]
    with pytest.raises(twinrun.QueueFullError, match="TWINRUN_LIMITS__FILTERS"):
        start(filters, LEVEL)
    sent = [{"time": time, "values": [time]} for time in range(1, 40)]
    for each in sent[:3]:
        for hosted in everyone:
            status = send(hosted, each)
            assert 0 < sum(other.nbytes for other in everyone) == filters.held_bytes <= 150_000
    assert_status(status, fed(LEVEL, sent[:3]))
    assert everyone[-1].nbytes > everyone[0].nbytes == 0
    with pytest.raises(twinrun.SpecError, match="estimates_bytes"):
        send(hosted, sent)
    with pytest.raises(twinrun.SpecError, match="estimates_bytes"):
        hosted.forecast(100, 1, None)


def test_a_lost_chunk_is_not_served_as_missing_values(tmp_path):
    send(hosted := start(opened(tmp_path)), ROWS)
    hosted.folder.history_file("zarr.json")
    (tmp_path / hosted.id / "history.zarr/estimate/c.1.0").unlink()
    with pytest.raises(twinrun.ConflictError, match="missing or damaged"):
        hosted.folder.history_file("estimate/c.1.0")
