"""Live filters on a real service, against `twinrun.Filter`."""

import random
import re
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import twinrun
from live_problems import (
    CONTINUOUS,
    DISCRETE,
    LEVEL,
    as_measurements,
    assert_history,
    assert_status,
    awkward_rows,
    bits,
    fed,
)
from processes import until

pytestmark = pytest.mark.filterwarnings("ignore:the innovations")

KALMAN = DISCRETE["kalman"]
EVERY = {name: spec for name, spec in (DISCRETE | CONTINUOUS).items() if name != "analysis"}
CSV = {"Content-Type": "text/csv"}
DRIVEN = {
    "model": {"name": "equations", "equations": {"x": "-a * x + u"}, "parameters": {"a": 1}},
    "inputs": {"columns": ["u"]},
    "observations": {"noise_std": "sigma"},
    "filter": {"name": "kalman", "estimate": {"a": {"guess": 1, "variance": 0.1}}},
    "ensemble": {"initial": [0]},
    "time": {"dt": 0.1},
}


def metric(server, name):
    return float(re.search(rf"(?m)^twinrun_{name} (\S+)", server.http.get("/metrics").text)[1])


def levels(times):
    return [{"time": time, "values": [np.sin(time)]} for time in times]


def started(server, spec):
    """Its kernel is in the cache, so it needs no worker."""
    with warnings.catch_warnings(action="ignore"):
        twinrun.Filter(spec)
    return server.client.start_filter(spec)["id"]


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name not in ("enkf", "luenberger"))) for name in EVERY],
)
def test_a_filter_has_the_bits_of_one_in_hand(server, name, tmp_path):
    spec, client = EVERY[name], server.client
    replicates = name in ("kalman", "enkf", "particle", "unscented")
    sent = as_measurements(awkward_rows(range(4) if "riccati" in name else "xyz", replicates=replicates))
    status = client.start_filter(spec)
    assert_status(status, live := twinrun.Filter(spec))
    for each in sent[:20]:
        live.update(each["time"], each["values"])
        assert_status(client.feed_filter(status, each), live)
    assert_history(client.filter_history(status), spec, sent[:20])
    last = client.feed_filter(status, sent[10:])
    assert last == client.filter_status(status) == client.feed_filter(status, sent)
    assert_status(last, live := fed(spec, sent))
    assert_history(client.filter_history(status), spec, sent)
    forecast = client.forecast(status, 3)
    assert len(forecast["time"]) <= 100
    assert forecast["estimate"][-1] == live.forecast(3).estimate.values[0].tolist()
    assert bits(twinrun.Filter.load(client.download_filter(status, tmp_path / "f.npz"))) == bits(live)


def test_inputs_deviations_and_parameters(server, tmp_path):
    client, live = server.client, twinrun.Filter(DRIVEN)
    id = started(server, DRIVEN)
    for time_, values, inputs in [
        (np.float32(0.5), pd.Series({"x": 0.4, "sigma": 0.1}), np.array([1])),
        (0.5, None, {"u": 2}),
        (0.77, {"X": np.nan, "u": None}, None),
    ]:
        live.update(time_, values, inputs=inputs)
        assert_status(client.update_filter(id, time_, values, inputs=inputs), live)
    (tmp_path / "rows.csv").write_text("u;Time;sigma;x [m];other\n3;1;0,2;1,5;7\n")
    live.update(1, {"x": 1.5, "sigma": 0.2, "u": 3})
    assert_status(client.feed_filter(id, tmp_path / "rows.csv"), live)
    forecast = client.forecast(id, 2, every=0.5, inputs={"u": [0, 1]})
    expected = live.forecast([1.5, 2], inputs={"u": [0, 1]})
    assert forecast == {name: expected[name].values.tolist() for name in ["time", *expected]}
    assert client.filter_history(id).parameters.sel(time=1, parameter="a") == live.parameters["a"]
    kinds = server.http.get(f"/v1/filters/{id}/plots").json()
    assert kinds == ["estimate", "fit", "parameters"]
    curves = {kind: server.http.get(f"/v1/filters/{id}/plots/{kind}.json").json()["data"] for kind in kinds}
    for kind, name, value in [
        ("estimate", "estimate", live.estimate[0]),
        ("fit", "forecast from the earlier ones", 1.5 - live.innovation[0]),
        ("parameters", "estimate", live.parameters["a"]),
    ]:
        [curve] = [each for each in curves[kind] if each.get("name") == name]
        assert curve["y"][-1] == pytest.approx(value, rel=1e-4)
    assert client.plot_filter(id, "estimate", tmp_path / "a.png", last=2).read_bytes().startswith(b"\x89PNG")


def test_what_is_sent_twice_is_taken_once(server):
    client, id = server.client, started(server, LEVEL)
    client.feed_filter(id, sent := levels([1, 2, 2, 3]))
    client.filter_history(id)  # which moves the rows out of the journal
    client.feed_filter(id, sent[0])
    with pytest.raises(twinrun.LateError, match="cannot go back"):
        client.update_filter(id, 2, [5])
    further = [{"time": 3, "values": [5]}, {"time": 3, "values": [5], "replicate": 1}]
    for each in 2 * further:
        status = client.feed_filter(id, each)
    assert_status(status, fed(LEVEL, levels([1, 2, 3]) + further))


@pytest.mark.parametrize(
    ("body", "code", "words"),
    [
        ('{"time": 1, "values": [0, 0, 0]}', 409, "late"),
        ('[{"time": 3, "values": [1, 2, 3]}, {"time": 2.5}]', 409, "no row was taken.*t = 2.5"),
        ('[{"time": 3}, {"time": 4, "values": [1, 2]}]', 422, "row 2: the values are 2"),
        ('{"time": 3, "values": [1e999, 2, 3]}', 422, "finite"),
        ('{"time": 3, "values": ["1", 2, 3]}', 422, "finite number"),
        ('{"time": 3, "values": {"w": 1}}', 422, "nothing named"),
        ('{"time": 3, "value": [1, 2, 3]}', 422, "values"),
        ('{"time": 1.7e9}', 422, "update_steps"),
        ('{"time": null}', 422, "the time"),
        ('{"time": 3, "replicate": -1}', 422, "whole number"),
        ("[1, 2]", 422, "must be like"),
        ("{", 422, "not valid JSON"),
        ("t,x,y,z\n3,oops,2,3\n", 422, "x. holds text"),
        ("t,x,y,z\n3,1,2,3\n4,oops,2,3\n", 422, "row 3.*oops"),
        ("t,x,y,zz\n3,1,2,3\n", 422, "not zz"),
        ("date,x,y,z\n2024-01-01,1,2,3\n", 422, "time_unit"),
    ],
)
def test_a_refusal_changes_nothing(server, body, code, words):
    id = started(server, KALMAN)
    before = server.client.update_filter(id, 2, [1, 2, 20])
    headers = CSV if body[0].isalpha() else {"Content-Type": "application/json"}
    answer = server.http.post(f"/v1/filters/{id}/measurements", content=body, headers=headers)
    assert (answer.status_code, answer.headers["Content-Type"]) == (code, "application/problem+json")
    assert re.search(words, answer.json()["detail"])
    assert server.client.filter_status(id) == before
    sent = [{"time": 2, "values": [1, 2, 20]}, {"time": 2.1, "values": [1, 2, 20]}]
    assert_status(server.client.feed_filter(id, sent[1]), fed(KALMAN, sent))


def test_dates_keep_their_meaning_from_one_table_to_the_next(server):
    def send(id, *dates):
        content = "date,level\n" + "".join(f"{date},1.5\n" for date in dates)
        return server.http.post(f"/v1/filters/{id}/measurements", content=content, headers=CSV).json()

    def dated(**format):
        return started(server, LEVEL | {"observations": {"noise_std": 2, "format": format}})

    assert "origin" in send(dated(time_unit="day"), "2024-01-05")["detail"]
    daily, monthly = (dated(time_unit=unit, origin="2024-01-01") for unit in ("day", "month"))
    assert [send(daily, "2024-01-05")["time"], send(daily, "2024-01-05", "2024-02-01")["time"]] == [4, 31]
    assert send(monthly, "2024-03-01")["time"] == 2
    assert "whole months" in send(monthly, "2024-04-17")["detail"]
    assert server.client.update_filter(daily, pd.Timestamp("2024-02-03"), [1])["time"] == 33
    yearly = server.client.update_filter(dated(origin=1871), 1872, [1])
    assert "subtract 1871 yourself" in yearly["warnings"][-1]


def test_a_long_table_has_the_bits_of_its_rows_and_names_the_first_that_is_refused(server, tmp_path):
    rng = np.random.default_rng(0)
    count = 6000  # more than are checked at once
    table = pd.DataFrame({"time": np.arange(count) // 3 / 8, "x": rng.integers(2, size=count), "u": 1.0})
    table["sigma"] = 1.0 + (table.index > 3000)
    table.to_csv(tmp_path / "good.csv", index=False)
    table.assign(sigma=table.sigma.where(table.time < 240)).to_csv(tmp_path / "bad.csv", index=False)
    id, live = started(server, DRIVEN), twinrun.Filter(DRIVEN)
    with pytest.raises(twinrun.InputError, match="t = 240: x needs its standard deviation"):
        server.client.feed_filter(id, tmp_path / "bad.csv")
    status = server.client.feed_filter(id, tmp_path / "good.csv")
    for row in table.to_dict("records"):
        live.update(row.pop("time"), row)
    assert status["measurements"] == count
    assert (status["estimate"], status["std"]) == (live.estimate.tolist(), live.std.tolist())
    assert status["log_likelihood"] == live.log_likelihood


def test_the_life_of_a_filter(server):
    client = server.client
    first = client.start_filter(LEVEL | {"name": "river"}, idempotency_key="life")
    assert client.start_filter(LEVEL | {"name": "river"}, idempotency_key="life") == first
    with pytest.raises(twinrun.ConflictError, match="another spec"):
        client.start_filter(LEVEL, idempotency_key="life")
    with pytest.raises(twinrun.SpecError, match="sweep"):
        client.start_filter(LEVEL | {"sweep": {"filter.inflation": [1, 2]}})
    events = client.filter_events(first)
    assert next(events) == first
    replies = [client.feed_filter(first, each) for each in levels([1, 2, 2, 3])]
    assert [next(events) for _ in range(3)] == [replies[0], replies[1], replies[3]]
    with pytest.raises(twinrun.DivergenceError):
        client.update_filter(first, 4, [1e308])
    listed = client.filters(limit=1)["filters"]
    assert [(each["id"], each["name"], each["time"]) for each in listed] == [(first["id"], "river", 3)]
    for key in ("%2E%2E/about.json", "estimate/c.7.0", "estimate"):
        assert server.http.get(f"/v1/filters/{first['id']}/results.zarr/{key}").status_code == 404
    client.delete_filter(first)
    assert not [*events]
    assert not [*server.data.glob(f"filters/{first['id']}*")]
    with pytest.raises(twinrun.NotFoundError):
        client.filter_status(first)


def test_senders_at_once(server):
    """Each sends the same rows, and one of its own at each time if that is not yet late."""
    id = started(server, LEVEL)

    def send(sender):
        taken = []
        for each in levels(range(1, 21)):
            server.client.feed_filter(id, each)
            with suppress(twinrun.LateError):
                server.client.update_filter(id, each["time"], [sender])
                taken.append((each["time"], sender))
        return taken

    with ThreadPoolExecutor(4) as pool:
        own = [row for taken in pool.map(send, range(2, 6)) for row in taken]
    history = server.client.filter_history(id)
    rows = [*zip(history.row_time.values.tolist(), history.row_values.values[:, 0].tolist(), strict=True)]
    assert sorted(rows) == sorted([*own, *((time, np.sin(time)) for time in range(1, 21))])
    in_order = [{"time": time, "values": [value]} for time, value in rows]
    assert_status(server.client.filter_status(id), fed(LEVEL, in_order))


def test_heavy_work_goes_to_the_workers_and_light_work_comes_back(server):
    id, sent = started(server, LEVEL), levels(range(1, 1002))

    def tasks_for(measurements):
        before = metric(server, "filter_tasks_total")
        server.client.feed_filter(id, measurements)
        return metric(server, "filter_tasks_total") - before

    assert [tasks_for(sent[0]), tasks_for(sent[:-1]), tasks_for(sent[-1])] == [0, 1, 0]
    assert_status(server.client.filter_status(id), fed(LEVEL, sent))


def test_an_update_that_turns_out_long_moves_to_a_worker_and_holds_up_nothing(server):
    long = started(server, DISCRETE["enkf"])
    short, before = started(server, LEVEL), metric(server, "filter_tasks_total")
    with ThreadPoolExecutor() as pool:
        update = pool.submit(server.client.feed_filter, long, [{"time": 9e4 * n} for n in range(1, 200)])
        until(lambda: metric(server, "filter_tasks_total") > before or update.done())
        assert server.client.filter_status(long)["time"] == 0
        assert server.client.update_filter(short, 1, [1])["time"] == 1
        server.client.delete_filter(long)
        with pytest.raises(twinrun.NotFoundError):
            update.result()


def killed_at_random(processes, specs, kills, seed):
    """A sender for each filter goes on from the first row that was not acknowledged."""
    rng, env = random.Random(seed), {"TWINRUN_LIMITS__LIVE_BYTES": "100000"}
    server = processes.serve("--workers", 1, env=env, ready=False)
    ids = [started(server, spec) for spec in specs]
    rows = [as_measurements(awkward_rows(count=6000, replicates=False, seed=n)) for n in range(len(ids))]
    done, tried = [0] * len(ids), [0] * len(ids)

    def send(n, client, rng):
        with suppress(twinrun.ServiceError, OSError, ConnectionError):
            while done[n] < len(rows[n]):
                tried[n] = max(tried[n], done[n] + rng.choice([1] * 8 + [7, 40]))
                client.feed_filter(ids[n], rows[n][done[n] : tried[n]])
                done[n] = tried[n]
                if rng.random() < 0.2:
                    client._json("GET", f"/v1/filters/{ids[n]}/results.zarr/zarr.json")

    for _ in range(kills):
        before = done.copy()
        senders = [
            threading.Thread(target=send, args=(n, server.client, random.Random(rng.random())))
            for n in range(len(ids))
        ]
        for sender in senders:
            sender.start()
        until(lambda before=before: all(now > then for now, then in zip(done, before, strict=True)))
        time.sleep(rng.uniform(0, 0.5))
        server.kill()
        for sender in senders:
            sender.join()
        server = processes.serve("--workers", 1, env=env, ready=False)
        for n, (id, spec) in enumerate(zip(ids, specs, strict=True)):
            history = server.client.filter_history(id)
            assert history.sizes["row"] in (done[n], tried[n])
            assert_history(history, spec, rows[n][: history.sizes["row"]])
    for n, (id, spec) in enumerate(zip(ids, specs, strict=True)):
        status = server.client.feed_filter(id, rows[n][: tried[n] + 3])
        assert_status(status, fed(spec, rows[n][: tried[n] + 3]))


def test_what_was_acknowledged_survives_a_kill(processes):
    killed_at_random(processes, [KALMAN, DISCRETE["enkf"]], kills=1, seed=0)


@pytest.mark.slow
def test_every_filter_survives_many_kills(processes):
    killed_at_random(
        processes, [spec for name, spec in EVERY.items() if "riccati" not in name], kills=6, seed=1
    )


@pytest.mark.slow
def test_with_workers_that_have_a_cache_of_their_own_and_may_die(processes, tmp_path):
    scheduler = processes.scheduler()
    worker = processes.worker(scheduler)
    server = processes.serve(
        "--scheduler", scheduler.address, env={"TWINRUN_CACHE_DIR": str(tmp_path / "own")}
    )
    id, times = server.client.start_filter(LEVEL)["id"], []

    def is_light():
        before = metric(server, "filter_tasks_total")
        times.append(len(times) + 1)
        server.client.feed_filter(id, levels(times[-1:]))
        return metric(server, "filter_tasks_total") == before

    assert not is_light()
    until(is_light)
    before = metric(server, "filter_tasks_total")
    with ThreadPoolExecutor() as pool:
        update = pool.submit(server.client.feed_filter, id, sent := levels(range(1, 30_000)))
        until(lambda: metric(server, "filter_tasks_total") > before)
        worker.kill()
        processes.worker(scheduler)
        assert_status(update.result(), fed(LEVEL, sent))


def test_the_history_of_fields_has_their_dimensions(server):
    grid = {"x": {"points": 6, "length": 3}, "y": {"points": 4, "length": 2}}
    spec = {
        "model": {"name": "equations", "grid": grid, "stencil": {"u": "v - dx(u)", "v": "-u"}},
        "observations": {"operator": {"kind": "components", "indices": [31]}, "noise_std": 0.1},
        "filter": {"name": "enkf", "particles": 5, "lag": 1},
        "time": {"dt": 0.1},
    }
    live, id = twinrun.Filter(spec), server.client.start_filter(spec)["id"]
    for time_ in (0.1, 0.2):
        live.update(time_, [1])
        server.client.update_filter(id, time_, [1])
    history = server.client.filter_history(id)
    assert history.estimate.dims == history.smoothed.dims == ("time", "field", "y", "x")
    assert history.estimate.sel(time=0.2, field="v", y=0.5, x=0.5) == live.estimate[31]
    layout = server.http.get(f"/v1/filters/{id}/plots/estimate.json").json()["layout"]
    assert layout["yaxis"]["title"]["text"] == "v(0.5, 0.5)"


def test_records_serve_a_filter_and_an_experiment_alike(server):
    spec = {
        "model": {"name": "lorenz96", "dim": 12},
        "truth": {"initial": "8 + sin(i)"},
        "filter": {"name": "enkf", "particles": 8, "localization_radius": 2},
        "observations": {"operator": {"kind": "points"}, "noise_std": 0.5},
        "time": {"dt": 0.05},
    }
    rng = np.random.default_rng(0)
    times = np.repeat([0.07, 0.1, 0.2], [5, 20, 6])
    frame = pd.DataFrame({"time": times, "x": rng.uniform(0, 12, 31), "value": rng.normal(8, 1, 31)})
    frame.loc[30, "x"] = 999
    id = started(server, spec)
    path = f"/v1/filters/{id}/measurements"
    first = {"time": 0.07, "values": frame[:5].drop(columns="time").to_dict("list")}
    assert server.http.post(path, json=first).status_code == 200
    for _ in range(2):  # what is sent again is not taken again
        status = server.http.post(path, content=frame.to_csv(index=False), headers=CSV).json()
        assert "1 of 31 records lie outside" in " ".join(status["warnings"])
    assert server.client.filter_history(id).time.values.tolist() == [0, 0.07, 0.1, 0.2]
    dataset = server.http.post("/v1/datasets", content=frame.to_csv(index=False)).json()["id"]
    sent = spec | {"observations": spec["observations"] | {"data": dataset}, "save": ["estimate"]}
    server.client.wait(run := server.client.submit(sent))
    np.testing.assert_allclose(status["estimate"], server.client.dataset(run).estimate[0, 0, -1], atol=1e-10)


def test_the_plot_of_the_estimate_goes_on_with_a_forecast(server):
    id = started(server, LEVEL)
    server.client.feed_filter(id, levels([1, 2, 3]))
    traces = server.http.get(f"/v1/filters/{id}/plots/estimate.json", params={"ahead": 4}).json()["data"]
    named = {trace["name"]: trace for trace in traces}
    expected = fed(LEVEL, levels([1, 2, 3])).forecast([4, 5, 6, 7])
    assert named["forecast"]["x"] == [4, 5, 6, 7]
    assert named["forecast"]["y"] == pytest.approx(expected.estimate.values[:, 0], rel=1e-4)
    highest = max(filter(None, named["95% of future measurements"]["y"]))
    assert highest == pytest.approx(expected.predicted.values.max(), rel=1e-4)


def test_a_field_is_described_in_a_few_words_and_mapped(server):
    grid = {"x": {"points": 8, "length": 8}, "y": {"points": 4, "length": 4}}
    spec = {
        "model": {"name": "equations", "grid": grid, "stencil": {"u": "-u"}},
        "filter": {"name": "none"},
        "ensemble": {"initial": "x + 10 * y"},
        "time": {"dt": 0.1},
    }
    path = f"/v1/filters/{started(server, spec)}"
    described = server.http.get(f"{path}/description").json()
    assert (described["components"], len(described["values"]), described["values_total"]) == ([], 12, 32)
    assert server.http.get(path, params={"components": 3}).json()["estimate"] == [0, 1, 2]
    (image,) = server.http.get(f"{path}/plots/map.json").json()["data"]
    assert image["z"] == [[x + 10 * y for x in image["x"]] for y in image["y"]]
