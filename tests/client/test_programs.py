"""Programs in stores, on other machines and behind a service."""

import io
import json
import os
import shutil
import sys
import zipfile

import numpy as np
import psutil
import pytest
import twinrun
import xarray as xr
from processes import ROOT, cli, until
from programs import SCRIPT, START, TWIN, as_stepper, calls, relaxing, spans
from specs import assert_same_bits, changed, stored
from twinrun.core import plugins

slow = pytest.mark.slow

PLUGIN = """
from pathlib import Path
from programs import relaxing
folder = Path(__file__).parent
HANGING = "if rate == '9': os.mkdir(diary + '.' + str(os.getpid())); __import__('time').sleep(200)"
model = relaxing(folder, HANGING, start=None, script=folder / "model.py")
"""


def copied_script(folder):
    return shutil.copy(SCRIPT, folder / "model.py")


def test_a_store_is_read_without_its_program_and_not_resumed_with_another(tmp_path, monkeypatch):
    script = copied_script(tmp_path)
    spec = TWIN | {"model": relaxing(tmp_path, script=script)}
    twinrun.run(spec, tmp_path / "a.zarr")
    assert len(calls(tmp_path)) == 8
    script.write_text(SCRIPT.read_text() + "\n")
    with pytest.raises(twinrun.SpecError, match=r"model\.py has changed"):
        twinrun.run(spec, tmp_path / "a.zarr")
    with pytest.raises(twinrun.ConflictError, match="another experiment"):
        twinrun.run(TWIN | {"model": relaxing(tmp_path, script=script)}, tmp_path / "a.zarr")
    monkeypatch.delitem(plugins.GIVEN, spec["model"]["function"])
    opened = twinrun.open(tmp_path / "a.zarr")
    assert opened.statistics()["points"] and len(opened.table()) == 1 and not calls(tmp_path)


@slow
def test_a_restart_goes_on_with_the_same_bits_and_no_call_twice(tmp_path):
    spec = changed(
        TWIN, model=relaxing(tmp_path), truth__noise_std=0.1, save=["estimate", "truth", "restart"]
    )
    whole = stored(spec)
    calls(tmp_path)
    first = twinrun.run(changed(spec, time__end=1), tmp_path / "first.zarr")
    second = stored(spec | {"restart": first.location})
    for name in ("truth", "estimate"):
        assert second[name][0, 0, -1].values.tolist() == whole[name][0, 0, -1].values.tolist()
    noted = calls(tmp_path)
    assert spans(noted, -1) == spans(noted, 2) == [(0, 1), (1, 2)]


@slow
def test_a_failure_costs_only_its_own_run(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    model = relaxing(tmp_path, "assert rate != '2', 'too fast'", retries=0)
    with pytest.raises(twinrun.FunctionError, match=r"(?s)1 of 2 runs failed.*particle 1 .*too fast"):
        twinrun.run(TWIN | {"model": model, "sweep": {"model.parameters.rate": [1, 2]}}, tmp_path / "a.zarr")
    assert twinrun.open(tmp_path / "a.zarr").dataset["status"].values.ravel().tolist() == [0, 3]
    assert len([*tmp_path.glob("twinrun-call-*")]) == 1


@slow
@pytest.mark.filterwarnings("ignore:search.over")
def test_a_search_finds_the_truths_parameter(tmp_path):
    spec = changed(TWIN, filter={"name": "none"}, truth__model={"rate": 0.5}, ensemble={"members": 1})
    search = {"search": {"over": {"model.parameters.rate": {"low": 0.1, "high": 1}}, "budget": 20}}
    found, expected = (
        twinrun.run(changed(spec, model=model, truth__initial=START) | search).dataset["rmse"]
        for model in (relaxing(tmp_path), as_stepper())
    )
    np.testing.assert_allclose(found[0], expected[0], atol=1e-6)
    assert found[0] < 0.02


@slow
def test_a_saved_filter_goes_on_only_with_its_own_program(tmp_path, monkeypatch):
    script = copied_script(tmp_path)
    live = twinrun.Filter(TWIN | {"model": (model := relaxing(tmp_path, script=script))})
    live.update(0.7, [1, 2])
    live.save(tmp_path / "saved")
    loaded = twinrun.Filter.load(tmp_path / "saved")
    assert len(calls(tmp_path)) == 3
    for each in (live, loaded):
        each.update(1.9, [1, 2])
    assert loaded.estimate.tolist() == live.estimate.tolist()
    monkeypatch.delitem(plugins.GIVEN, model["function"])
    script.write_text(SCRIPT.read_text() + "\n")
    relaxing(tmp_path, script=script)
    with pytest.raises(twinrun.InputError, match="is not installed here"):
        twinrun.Filter.load(tmp_path / "saved")


@slow
def test_a_netcdf_template_gives_the_grid_and_the_start(tmp_path):
    values = np.arange(12.0).reshape(3, 4)
    values[1, 2] = np.nan
    places = {"lat": [-10.0, 0, 10], "lon": [170.0, 180, -170, -160]}
    xr.Dataset({"h": (("lat", "lon"), values)}, places).to_netcdf(tmp_path / "start.nc")
    copy = "import shutil, sys; shutil.copy(*sys.argv[1:])"
    model = twinrun.program([sys.executable, "-c", copy, "{input}", "{output}"], tmp_path / "start.nc", ["h"])
    found = stored(changed(TWIN, model=model, filter__localization_radius=500))
    np.testing.assert_array_equal(found["truth"][0, 0, -1, 0], values)
    assert found["lon"].values.tolist() == places["lon"]


@slow
def test_a_worker_that_lacks_the_files_takes_them_from_the_store(processes, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    (home / "extra").write_text("forcing")
    script = copied_script(home)
    spec = TWIN | {"model": relaxing(tmp_path, "open('extra')", script, files=[home / "extra"])}
    expected = stored(spec)
    keep_files = twinrun.service.service.keep_files

    def keep_and_take_away(*arguments):
        keep_files(*arguments)
        script.write_text("raise SystemExit('another model')")
        (home / "extra").unlink()
        (tmp_path / "start.npy").unlink()

    monkeypatch.setattr("twinrun.service.service.keep_files", keep_and_take_away)
    scheduler = processes.scheduler()
    processes.worker(scheduler)
    assert_same_bits(stored(spec, store=tmp_path / "a.zarr", scheduler=scheduler.address), expected)
    assert not (tmp_path / "a.zarr/checkpoints").exists()


def installed(folder):
    """The environment of a process in which the program is the plug-in `relaxing`."""
    (record := folder / "own_plugin-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: own-plugin\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[twinrun.plugins]\nrelaxing = own_plugin:model\n")
    (folder / "own_plugin.py").write_text(PLUGIN)
    np.save(folder / "start.npy", START)
    copied_script(folder)
    return {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT / "tests"), *sys.path])}


@slow
def test_a_service_runs_only_the_programs_that_are_installed(processes, tmp_path):
    site = tmp_path / "site"
    server = processes.serve("--workers", 1, env=installed(site))
    client, named = server.client, {"name": "program", "function": "relaxing"}
    own = relaxing(tmp_path)
    spec = TWIN | {"save": ["estimate", "restart"]}
    found = client.dataset(client.wait(client.submit(spec | {"model": named | {"parameters": {"rate": 2}}})))
    result = twinrun.run(changed(spec, model=own, model__parameters__rate=2), tmp_path / "own.zarr")
    assert found["estimate"].values.tolist() == result.dataset["estimate"].values.tolist()
    live = server.http.post("/v1/filters", json=TWIN | {"model": named}).json()["id"]
    assert server.http.post(
        f"/v1/filters/{live}/measurements", json={"time": 0.6, "values": [1, 2]}
    ).is_success
    assert {each.rate for each in calls(site)} == {2, 0.3} and calls(tmp_path)

    command = [sys.executable, "-c", f"open({str(tmp_path / 'diary')!r}, 'w')"]
    others = [
        own,
        {"name": "program", "command": command, "template": str(tmp_path / "start.npy")},
        named | {"function": sys.executable, "dim": 2},
        named | {"function": "own_plugin:model", "dim": 2},
        *(named | {key: command} for key in ("command", "files", "template", "timeout")),
        named | {"parameters": {"rate": "1; true"}},
        named | {"parameters": {"output": 1}},
    ]
    for model in others:
        for changes in ({"model": model}, {"model": named, "truth": {"model": model}}):
            reply = server.http.post("/v1/experiments", json=TWIN | changes)
            assert reply.status_code == 422, (changes, reply.text)
        assert (
            server.http.post(
                "/v1/experiments", json=TWIN | {"model": named, "cases": {"a": {"model": model}}}
            ).status_code
            == 422
        )
        assert server.http.post("/v1/filters", json=TWIN | {"model": model}).status_code == 422
    later = changed(spec, model=own, time__end=3) | {"restart": result.location}
    assert server.http.post("/v1/experiments", json=later).status_code == 422
    assert not calls(site) and not calls(tmp_path)


@slow
def test_cancelling_an_experiment_ends_its_program(processes, tmp_path):
    client = processes.serve("--workers", 1, env=installed(site := tmp_path / "site")).client
    id = client.submit(
        TWIN | {"model": {"name": "program", "function": "relaxing", "parameters": {"rate": 9}}}
    )
    (sign,) = until(lambda: [*site.glob("diary.*")])
    program = psutil.Process(int(sign.suffix[1:]))
    client.cancel(id)
    until(lambda: not program.is_running(), 30)
    folders = [each.folder for each in calls(site)]
    until(lambda: not any(folder.exists() for folder in folders), 30)


@slow
def test_a_store_or_a_saved_filter_holds_no_command_and_runs_none(tmp_path):
    spec = TWIN | {"model": relaxing(tmp_path)}
    store = twinrun.run(spec, tmp_path / "a.zarr").location
    twinrun.Filter(spec).save(tmp_path / "saved")
    calls(tmp_path)
    with zipfile.ZipFile(io.BytesIO((tmp_path / "saved").read_bytes())) as saved:
        texts = [saved.read(name).replace(b"\0", b"") for name in saved.namelist()]
    assert not any(b"{input}" in text for text in [*texts, (tmp_path / "a.zarr/zarr.json").read_bytes()])
    (tmp_path / "a.zarr/error/c/0/0/0").unlink()
    assert "is not installed here" in cli("verify", store, "--repair").stderr
    (tmp_path / "spec.json").write_text(json.dumps(spec))
    assert "is not installed here" in cli("run", tmp_path / "spec.json", "-o", store).stderr
    assert not calls(tmp_path)


@slow
def test_a_plug_in_that_has_changed_is_another_model(tmp_path):
    env = installed(site := tmp_path / "site")
    (tmp_path / "spec.json").write_text(
        json.dumps(TWIN | {"model": {"name": "program", "function": "relaxing"}})
    )
    arguments = "run", tmp_path / "spec.json", "-o", tmp_path / "a.zarr"
    assert cli(*arguments, env=env).returncode == 0
    assert len(calls(site)) == 8
    (site / "model.py").write_text(SCRIPT.read_text() + "\n")
    assert "another experiment" in cli(*arguments, env=env).stderr and not calls(site)
