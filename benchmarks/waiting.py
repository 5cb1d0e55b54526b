"""How long a user waits, on two cores: for a command besides its work, and for a field model to compile.

It writes the times into the manual.
"""

import json
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import figures
import twinrun
from measure import TWINRUN, machine, on_cores, rounded, seconds
from twinrun.client.sources import load
from twinrun.core.spec.overrides import override
from twinrun.service.results import plots

EXAMPLES = Path(__file__).parents[1] / "examples"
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


def commands():
    """A command's work is the time of the same call in a Python that has made it before."""
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "frank2018-fig3.zarr")
        nile, sensors = EXAMPLES / "nile.yaml", EXAMPLES / "sensors.yaml"
        works = {
            ("run", "frank2018-fig3", "--overwrite"): lambda: twinrun.run("frank2018-fig3").statistics(),
            ("run", nile, "--overwrite"): lambda: twinrun.run(nile).statistics(),
            ("advise", sensors): partial(twinrun.advise, sensors),
            ("statistics", store): lambda: twinrun.open(store).statistics(),
            ("plot", store): lambda: plots.encode(twinrun.open(store).plot(), "png"),
            ("validate", "frank2018-fig3"): partial(twinrun.validate, "frank2018-fig3"),
        }
        for arguments, work in works.items():
            action = partial(command, folder, *arguments)
            first, later, working = seconds(action, 1), seconds(action, 4), seconds(work, 4)
            name = " ".join(Path(each).name for each in arguments[:2])
            yield f"`twinrun {name}`", *(f"{each:.2f}" for each in (later, working, first))


def one_cycle(source, case):
    """A spec with the same kernels as this case, and hardly any work."""
    spec = load(source)
    spec = override(spec, spec.pop("cases", {}).get(case, {}))
    cycle = spec["observations"].get("interval") or spec["time"]["dt"]
    short = {"time.end": cycle, "time.save_every": cycle, "time.burn_in": 0, "truth.spinup": cycle}
    if "climatology_time" in spec["filter"]:
        short["filter.climatology_time"] = cycle * spec["filter"]["particles"]
    return override(spec, short | {"ensemble.members": 1}) | {"sweep": {}}


def compiling():
    """The time of a command with no kernels, less that of the next."""
    for source, case in FIELDS.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "spec.json").write_text(json.dumps(one_cycle(source, case)))
            action = partial(command, folder, "run", "spec.json", "--overwrite")
            cold = seconds(action, 1)
            yield cold - seconds(action, 1)


@on_cores(2)
def main():
    table = figures.table(("command", "seconds", "its work alone", "the first time"), commands())
    least, *_, most = (rounded(each, 2) for each in sorted(compiling()))
    text = f"{table}\n\nCompiling a field model with one filter takes {least} to {most} s."
    print(machine(), text, sep="\n\n")
    figures.fill("docs/performance.md", "waiting", text)


if __name__ == "__main__":
    main()
