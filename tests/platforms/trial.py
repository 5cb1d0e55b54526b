"""Use twinrun as a person would, and record the numbers or compare them with those of another platform.

python tests/platforms/trial.py record|compare FILE.npz
"""

import ctypes
import json
import platform
import sys
import tempfile
import time
from pathlib import Path

import llvmlite.binding
import numpy as np
import scipy.io
import twinrun
from processes import ROOT, Processes, until
from specs import assert_same_bits, halfway
from twinrun.core.compiler import sharing
from twinrun.core.equations.trees import FUNCTIONS, PAIRED

EXAMPLES = ROOT / "examples"
COMMAND = sys.executable, "-c", "from twinrun.client.cli import main; main()"
START_SECONDS = 900  # imports are slow in an emulator
# The runs are short, so that chaos does not magnify a difference in the last bit.
TOLERANCE = 1e-9
FIT_TOLERANCE = 1e-3  # a search may stop anywhere on the flat top
TWIN = {
    "model": {
        "name": "equations",
        "equations": {"x": "10 * (y - x)", "y": "x * (θ - z) - y", "z": "x * y - 8 / 3 * z"},
        "parameters": {"θ": 28},
    },
    "observations": {"interval": 0.1, "noise_std": 1},
    "filter": {"name": "enkf", "particles": 5},
    "ensemble": {"members": 16, "initial_std": 1},
    "time": {"dt": 0.02, "end": 2},
    "sweep": {"model.parameters.θ": [20, 28]},
    "save": ["estimate"],
}
LARGE = {
    "model": {"name": "lorenz96", "dim": 701},
    "truth": {"spinup": 1},
    "observations": {"interval": 0.05, "noise_std": 1},
    "filter": {"name": "enkf", "particles": 66},
    "ensemble": {"members": 1, "initial_std": 1},
    "time": {"dt": 0.05, "end": 1},
    "save": ["estimate"],
}


def twin(processes):
    """Through the command, whose output is redirected."""
    (processes.folder / "twin.json").write_text(json.dumps(TWIN))
    command = processes.start(*COMMAND, "run", "twin.json")
    assert command.handle.wait() == 0 and "θ" in command.log, command.log
    assert not (processes.folder / "twin.zarr.lock").exists()
    return twinrun.open(processes.folder / "twin.zarr").dataset["estimate"].values


def fit(processes):
    [answer] = twinrun.run(EXAMPLES / "nile-fit.yaml").statistics()["search"]
    return [answer["score"], *answer["values"].values()]


def calls(processes):
    """A kernel calls each function of the C library that equations may use, and Python."""
    wave = "0.5 + 0.1 * sin(t)"
    terms = [*(f"{name}({wave})" for name in FUNCTIONS), *(f"{name}({wave}, 0.55)" for name in PAIRED)]
    equations = {f"x{n}": term for n, term in enumerate(terms)}
    spec = TWIN | {"model": {"name": "equations", "equations": equations}, "sweep": {}}
    spec["filter"] = twinrun.analysis(halfway, particles=5)
    return twinrun.run(spec).dataset["estimate"].values


def large_run(processes):
    """The second thread must take pieces, and change no bit."""
    board = llvmlite.binding.address_of_symbol(sharing._SYMBOL)
    helped = ctypes.c_int64.from_address(board + 8 * sharing._HELPED)
    alone = twinrun.run(LARGE, workers=1).dataset.load()
    assert not helped.value
    assert_same_bits(twinrun.run(LARGE, workers=2).dataset.load(), alone)
    assert helped.value
    return alone["estimate"].values


def service(processes):
    server = processes.start(*COMMAND, "serve", "--port", 0, "--data-dir", "data", "--workers", 1)
    until(lambda: "serving on" in server.log or server.handle.poll() is not None, START_SECONDS)
    with twinrun.Client(server.says(r"serving on (\S+)\n")[1]) as client:
        scipy.io.savemat(processes.folder / "a.mat", {"time": [1.0, 2.0, 3.0], "x": [4.0, 5.0, 6.0]})
        uploaded = client.upload(processes.folder / "a.mat")
        assert uploaded["rows"] == 3, uploaded
        client.delete_dataset(uploaded["id"])
        id = client.submit(EXAMPLES / "nile.yaml")["id"]  # which uploads nile.csv
        client.wait(id)
        client.report(id, processes.folder / "nile.html")
        estimate = client.dataset(id)["estimate"].values
        downloaded = twinrun.open(client.download(id, processes.folder / "nile.zip"))
        np.testing.assert_array_equal(downloaded.dataset["estimate"], estimate)
        client.delete(id)
    server.kill()
    assert not list((processes.folder / "data/stores").iterdir())
    assert "Traceback" not in server.log, server.log
    return estimate


def compared(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance, strict=True)
    if np.array_equal(found, expected, equal_nan=True):
        return "the same bits"
    return f"within {np.nanmax(abs(found - expected) / (1 + abs(expected))):.0e}"


def main(mode, file):
    print(f"Python {platform.python_version()} on {platform.system()}, {platform.machine()}", flush=True)
    expected = {"record": lambda file: None, "compare": np.load}[mode](file)
    found = {}
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        Processes(Path(folder)) as started,
    ):
        for trial in (service, twin, fit, calls, large_run):
            name, start = trial.__name__, time.monotonic()
            found[name] = np.asarray(trial(started))
            assert np.isfinite(found[name]).any()
            tolerance = FIT_TOLERANCE if trial is fit else TOLERANCE
            verdict = compared(found[name], expected[name], tolerance) if expected else "recorded"
            print(f"{name}: {verdict}, in {time.monotonic() - start:.0f} s", flush=True)
    if mode == "record":
        np.savez(file, **found)


if __name__ == "__main__":
    main(*sys.argv[1:])
