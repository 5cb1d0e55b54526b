"""What holds for every filter, and how one is added."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import twinrun
from processes import BIN, ROOT
from specs import halfway, one_run
from twinrun.core.filters import AnyFilter
from twinrun.core.schema.messages import sections_in, tag_of

OPTIONS = {
    "analysis": twinrun.analysis(halfway, particles=50),
    "var3d": {"background_covariance": 0.01},
    "var4d": {"background_covariance": 0.01},
    "kalman_aus": {"directions": 2},
}
"""Those that a filter requires."""
BASELINES = ("none", "climatology")


@pytest.mark.parametrize("kind", list(sections_in(AnyFilter)), ids=tag_of)
def test_every_filter_but_the_baselines_finds_the_truth(kind):
    """An oscillator keeps the size of its first error, 1, unless the observations are used."""
    name = tag_of(kind)
    interval = {"interval": 0.1, "noise_std": 0.1} if "discrete" in kind.timings else {}
    spec = {
        "model": {"name": "linear", "matrix": [[0, 1], [-1, 0]]},
        "truth": {"initial": [1, 0]},
        "observations": interval,
        "filter": {"name": name} | OPTIONS.get(name, {}),
        "ensemble": {"initial_norm": 1},
        "time": {"dt": 0.01, "end": 20},
        "tolerances": [],
    }
    error = one_run(spec)["error"].sel(time=slice(15, None)).mean()
    assert error == pytest.approx(1, abs=0.1) if name in BASELINES else error < 0.25


def test_the_manuals_filter_passes_the_type_checker_and_follows_its_closed_form(tmp_path):
    package = tmp_path / "twinrun"
    shutil.copytree(ROOT, package, ignore=shutil.ignore_patterns(".*", "tests", "docs", "*.zarr"))
    [code] = re.findall(r"(?ms)^```py\n(.*?)^```", (ROOT / "docs/architecture.md").read_text())
    (package / "core/filters/continuous/fading.py").write_text(code)
    (package / "core/filters/continuous/misspelt.py").write_text(
        code.replace("self.pull[:] =", "self.pul +=")
    )
    registry = package / "core/filters/__init__.py"
    entry = "from .continuous.fading import Fading\nAnyFilter = Annotated[\n    Fading |"
    registry.write_text(registry.read_text().replace("AnyFilter = Annotated[", entry))

    files = ["core/filters/continuous/fading.py", "core/filters/continuous/misspelt.py"]
    command = [BIN / "pyright", "--pythonpath", sys.executable, "--outputjson", *files]
    report = json.loads(subprocess.run(command, cwd=package, capture_output=True).stdout)
    [complaint] = report["generalDiagnostics"]
    assert complaint["file"].endswith("misspelt.py") and '"pul"' in complaint["message"]

    spec = {
        "model": {"name": "linear", "matrix": [[0.5]]},
        "filter": {"name": "fading", "gain": 3, "half_life": 2},
        "ensemble": {"initial_norm": 1},
        "time": {"dt": 0.01, "end": 4},
    }
    (tmp_path / "a.json").write_text(json.dumps(spec))
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([BIN / "twinrun", "run", "a.json"], cwd=tmp_path, env=env, check=True, capture_output=True)
    error = twinrun.open(tmp_path / "a.zarr").dataset["error"][0, 0]
    gain_so_far = 3 * 2 / np.log(2) * (1 - 0.5 ** (error.time / 2))
    np.testing.assert_allclose(error, np.exp(0.5 * error.time - gain_so_far), rtol=1e-7)
