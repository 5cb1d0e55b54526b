"""What holds for every filter, and how one is added."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import twinrun
from processes import BIN, ROOT
from twinrun.core.spec.catalog import catalog


@pytest.mark.parametrize("name", [each["name"] for each in catalog()["filters"]])
def test_every_filter_is_named_in_a_test_of_this_folder(name):
    paths = *Path(__file__).parent.glob("test_*.py"), ROOT / "tests/client/test_functions.py"
    assert any(f'"{name}"' in path.read_text() for path in paths)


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
