"""Files of states, for `filter.initial_particles`."""

import json

import httpx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import twinrun
import xarray as xr
from specs import changed, refusal

STATES = np.array([[1.5, -2.25, 20.5], [0.5, 3.75, 22.125]])
FRAME = pd.DataFrame(STATES, columns=["x", "y", "z"])
SPEC = {
    "model": {"name": "lorenz63"},
    "observations": {"interval": 0.05, "noise_std": 1},
    "filter": {"name": "enkf"},
    "time": {"dt": 0.01, "end": 0.1},
    "save": ["particles"],
}
WRITERS = {
    "named.csv": lambda path: FRAME[["z", "x", "y"]].to_csv(path, index=False),
    "indexed.csv": FRAME.to_csv,
    "numbered.csv": pd.DataFrame(STATES).to_csv,
    "german.csv": lambda path: FRAME.to_csv(path, index=False, sep=";", decimal=","),
    "plain.txt": lambda path: np.savetxt(path, STATES),
    "packed.csv.gz": FRAME.to_csv,
    "wide.npy": lambda path: np.save(path, STATES),
    "wide.npz": lambda path: np.savez(path, ensemble=STATES),
    "named.npz": lambda path: np.savez(path, **FRAME[["z", "x", "y"]]),
    "wide.mat": lambda path: scipy.io.savemat(path, {"E": STATES}),
    "table.parquet": FRAME.to_parquet,
    "wide.nc": xr.DataArray(STATES, dims=["member", "component"], name="state").to_netcdf,
    "named.nc": FRAME[["z", "x", "y"]].rename_axis("member").to_xarray().to_netcdf,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_live_filter_starts_from_a_file_and_is_loaded_without_it(name, tmp_path):
    WRITERS[name](tmp_path / name)
    (tmp_path / "spec.json").write_text(json.dumps(changed(SPEC, filter__initial_particles=name)))
    live = twinrun.Filter(tmp_path / "spec.json")
    np.testing.assert_array_equal(live.particles, STATES)
    live.save(tmp_path / "saved")
    (tmp_path / name).unlink()
    loaded = twinrun.Filter.load(tmp_path / "saved")
    for each in (live, loaded):
        each.update(0.05, [1, 1, 21])
    np.testing.assert_array_equal(loaded.particles, live.particles)


def test_a_store_keeps_the_states_of_a_dataset_and_of_a_file(tmp_path, server):
    FRAME.to_csv(tmp_path / "a.csv")
    np.save(tmp_path / "b.npy", STATES + 1)
    id = server.client.upload(tmp_path / "a.csv")["id"]
    cases = {"a": {"filter.initial_particles": id, "filter.particles": 2}}
    cases["b"] = {"filter": {"name": "enkf", "initial_particles": tmp_path / "b.npy"}}
    done = server.client.wait(server.client.submit(SPEC | {"cases": cases}))
    server.client.download(done, tmp_path / "a.zip")
    (tmp_path / "b.npy").unlink()
    result = twinrun.open(tmp_path / "a.zip")
    np.testing.assert_array_equal(result.dataset.particles[:, 0, 0], [STATES, STATES + 1])
    assert twinrun.validate(result.spec)["points"] == 2
    with pytest.raises(twinrun.SpecError, match="neither climate nor the id"):
        server.client.validate(changed(SPEC, filter__initial_particles="0" * 32))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("x,y,z\n1,2,3\n4,,6\n", "row 3, column 'y': the value is missing"),
        ("x,y,z\n1,2,3\n4,5,-9999\n1,2,4\n", "row 3, column 'z': the value is missing"),
        ("x,y,z\n1,2,3\n4,inf,6\n", "row 3, column 'y'"),
        ("x,y,z\n1,2,3\n4,five,6\n", "row 3, column 'y'"),
        ("x,x,z\n1,2,3\n4,5,6\n", "2 columns named 'x'"),
        ("0,1,2\n1,2,3\n4,5,6\n", "is ambiguous"),
        ("#DIV/0!,2.5,3\n1,2,3\n4,5,6\n", "filter.initial_particles"),
        ("inf,2.5,3\n1,2,3\n4,5,6\n", "neither names nor all numbers"),
        ("x,y,z\n", "filter.initial_particles"),
    ],
)
def test_a_bad_file_is_refused_by_its_own_key(text, reason, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    message = refusal(changed(SPEC, filter__initial_particles=tmp_path / "a.csv"))
    assert reason in message and "observations" not in message


def test_the_states_of_all_files_count_towards_the_limit_on_values(tmp_path, monkeypatch):
    monkeypatch.setenv("TWINRUN_LIMITS__VALUES", "1000")
    np.save(tmp_path / "a.npy", np.ones((200, 3)))
    assert "values limit" in refusal(SPEC | {"sweep": {"filter.initial_particles": [tmp_path / "a.npy"] * 2}})


def test_a_served_filter_starts_from_a_dataset(tmp_path, server):
    FRAME.to_csv(tmp_path / "a.csv")
    spec = changed(SPEC, filter__initial_particles=server.client.upload(tmp_path / "a.csv")["id"])
    answer = httpx.post(f"{server.url}/v1/filters", json=spec, timeout=120).raise_for_status()
    np.testing.assert_allclose(answer.json()["estimate"], STATES.mean(axis=0))
