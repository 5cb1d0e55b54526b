"""What keeps the API's memory bounded, seen with small limits."""

import asyncio
import gc
import weakref
from types import SimpleNamespace

import pytest
import twinrun
from processes import Processes
from specs import small
from twinrun.api.turns import turn
from twinrun.core.observing.format import Format
from twinrun.core.spec.limits import DEFAULT
from twinrun.service.data.datasets import Datasets
from twinrun.service.jobs.plan import Plan
from twinrun.service.results import memory, results
from twinrun.service.results.statistics.page import Query
from twinrun.service.results.statistics.table import as_csv
from twinrun.worker.store import reading
from twinrun.worker.store.reading import Store

LIMITS = {"PAGE_VALUES": 340, "REQUEST_BYTES": 60_000, "TABLE_BYTES": 1000}
TRUTHS = {"shared": {"truth.per_member": False}, "own": {"truth.per_member": True, "truth.noise_std": 0.1}}


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("tight")) as started:
        yield started.serve("--workers", 1, env={f"TWINRUN_LIMITS__{k}": str(v) for k, v in LIMITS.items()})


@pytest.fixture(scope="module")
def finished(tight):
    return tight.client.wait(tight.client.submit(small(cases=TRUTHS, sweep={"filter.gain": [1, 2, 3]})))


@pytest.fixture
def store(tight, finished):
    return Store(str(tight.data / f"stores/{finished['id']}.zarr"))


@pytest.mark.parametrize(("query", "points"), [("", 2), ("limit=5", 2), ("tolerance=1&" * 32, 1)])
def test_a_page_shrinks_and_says_so(tight, finished, query, points):
    page = tight.http.get(f"/v1/experiments/{finished['id']}/statistics?{query}").json()
    assert (len(page["points"]), page["limit"], page["points_total"]) == (points, points, 6)


@pytest.mark.parametrize("asked", [{}, {"offset": 1, "limit": 3}, {"tolerances": [1, 0.1]}, {"point": 5}])
def test_the_client_gets_all_that_it_asks_for(tight, finished, store, asked):
    whole = twinrun.open(store.location).statistics(**asked)
    assert len(whole["scopes"]) == (1 if "point" in asked else 2)
    assert tight.client.statistics(finished, **asked) == whole


def test_a_csv_file_in_parts_is_whole_and_leaves_no_large_store_open(finished, store, monkeypatch):
    monkeypatch.setattr(results, "_PART_SECONDS", -1)
    monkeypatch.setattr(results, "groups", lambda store, points: (range(n, n + 1) for n in points))
    monkeypatch.setattr(memory, "_OPEN_BYTES", 0)
    monkeypatch.setattr(reading, "_FEW", 0)  # so that it is opened as a large store is
    texts = []
    for part in results.Results(finished, store).table(Query()):
        with part:
            part.seek(0)
            texts.append(part.read().decode())
    assert len(texts) == 6 and "dataset" not in vars(store)
    assert "".join(texts) == "".join(as_csv(twinrun.open(store.location).statistics()["points"]))


def test_what_cannot_fit_is_refused_with_the_remedy(tight):
    with pytest.raises(twinrun.SpecError, match=r"time\.save_every: .*request_bytes limit"):
        tight.client.validate(small(time__end=30, time__save_every=0.01))
    with pytest.raises(twinrun.SpecError, match="put long values in cases"):
        tight.client.validate(small(sweep={"truth.initial": [[1 / 3] * 18] * 60}))
    id = tight.client.wait(tight.client.submit(small(time__end=15, time__save_every=0.01)))["id"]
    for route in ("statistics?tolerance=1", "statistics.csv?tolerance=1", "plots/error.png", "advice"):
        answer = tight.http.get(f"/v1/experiments/{id}/{route}")
        assert answer.status_code == 409 and "use twinrun.open" in answer.json()["detail"]


def test_an_upload_that_cannot_fit_is_refused_and_not_kept(tight):
    answer = tight.http.post("/v1/datasets", content="time,x\n" + "".join(f"{n},1\n" for n in range(50)))
    assert answer.status_code == 422 and "TWINRUN_LIMITS__TABLE_BYTES" in answer.json()["detail"]
    assert not list((tight.data / "datasets").iterdir())


@pytest.mark.parametrize("filter", [{"name": "kalman"}, {"name": "luenberger", "gain": 1}])
def test_no_cache_keeps_a_table_in_memory(tmp_path, filter):
    datasets = Datasets(tmp_path, DEFAULT)
    with datasets.draft() as file:
        file.write(b"time,x,y\n1,1,2\n2,3,4\n")
        id = datasets.keep(file)["id"]
    spec = {"model": {"name": "linear", "matrix": [-1, -1]}, "filter": filter, "time": {"dt": 0.5}}
    plan = Plan.of(spec | {"observations": {"data": id, "noise_std": 1}}, DEFAULT, datasets.read)
    table = weakref.ref(plan.experiment.table)
    del plan
    gc.collect()
    assert table() is None
    assert datasets.read(id, Format()).values.tolist() == [[1, 2], [3, 4]]


def test_large_requests_take_turns_and_small_ones_pass_them():
    request, events = SimpleNamespace(app=SimpleNamespace(state=SimpleNamespace())), []

    async def work(lane, release):
        async with turn(request, lane):
            events.append(lane)
            await release.wait()

    async def main():
        release = asyncio.Event()
        tasks = [asyncio.create_task(work(lane, release)) for lane in ("large", "large", "results")]
        while "large" not in events:
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.3)
        assert sorted(events) == ["large", "results"]
        release.set()
        await asyncio.gather(*tasks)

    asyncio.run(main())
    assert len(events) == 3
