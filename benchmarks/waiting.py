"""How long a user waits, on two cores: for a command besides its work, and for a field model to compile."""

import json
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import twinrun
from measure import TWINRUN, heading, main, on_cores, row, run_seconds, seconds
from twinrun.client.sources import load
from twinrun.core.spec.overrides import override
from twinrun.service.results import plots

EXAMPLES = Path(__file__).parents[1] / "examples"
ADDED_SECONDS, ADVICE_SECONDS, COMPILE_SECONDS = 1.5, 3, 10
FIELDS = {
    "kolmogorov-nudging": None,
    "kolmogorov-splitting": "splitting, 25 modes",
    "sakov2008-basin": "25 particles",
    EXAMPLES / "shallow-water.yaml": "LETKF",
    EXAMPLES / "reaction-diffusion.yaml": "LETKF",
}
"""Each spec, and its case that takes longest to compile."""


def command(folder, *arguments):
    """The folder holds its kernels and its results. Python may keep bytecode, as an installed package has."""
    env = os.environ | {"TWINRUN_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([TWINRUN, *arguments], check=True, capture_output=True, cwd=folder, env=env)


@on_cores(2)
def commands():
    """A command's work is the time of the same call in a Python that has made it before."""
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "frank2018-fig3.zarr")
        nile = EXAMPLES / "nile.yaml"
        works = {
            ("run", "frank2018-fig3", "--overwrite"): partial(run_seconds, "frank2018-fig3", 2),
            ("run", nile, "--overwrite"): partial(run_seconds, nile, 2),
            ("statistics", store): lambda: twinrun.open(store).statistics(),
            ("plot", store): lambda: plots.encode(twinrun.open(store).plot(), "png"),
            ("validate", "frank2018-fig3"): partial(twinrun.validate, "frank2018-fig3"),
            ("--help",): lambda: None,
        }
        heading("command", "seconds, the first time", "after that", "its work", "added", "target")
        for arguments, work in works.items():
            action = partial(command, folder, *arguments)
            first, later, working = seconds(action, 1), seconds(action), seconds(work, 4)
            name = " ".join(Path(each).name for each in arguments[:2])
            row(f"`twinrun {name}`", first, later, round(working, 3), later - working, ADDED_SECONDS)


@on_cores(2)
def advice():
    with tempfile.TemporaryDirectory() as folder:
        action = partial(command, folder, "advise", EXAMPLES / "sensors.yaml")
        heading("command", "seconds, the first time", "after that", "target")
        row("`twinrun advise examples/sensors.yaml`", seconds(action, 1), seconds(action), ADVICE_SECONDS)


def one_cycle(source, case):
    """A spec with the same kernels as this case, and hardly any work."""
    spec = load(source)
    spec = override(spec, spec.pop("cases", {}).get(case, {}))
    cycle = spec["observations"].get("interval") or spec["time"]["dt"]
    short = {"time.end": cycle, "time.save_every": cycle, "time.burn_in": 0, "truth.spinup": cycle}
    if "climatology_time" in spec["filter"]:
        short["filter.climatology_time"] = cycle * spec["filter"]["particles"]
    return override(spec, short | {"ensemble.members": 1}) | {"sweep": {}}


@on_cores(2)
def compiling():
    """The time of a command with no kernels, less that of the next."""
    heading("field model and filter", "seconds to compile", "target")
    for source, case in FIELDS.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "spec.json").write_text(json.dumps(one_cycle(source, case)))
            action = partial(command, folder, "run", "spec.json", "--overwrite")
            cold = seconds(action, 1)
            name = Path(source).name
            row(f"{name}: {case}" if case else name, cold - seconds(action, 1), COMPILE_SECONDS)


if __name__ == "__main__":
    main([commands, advice, compiling])
