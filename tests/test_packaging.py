import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from processes import ROOT


def run(*command, **options):
    return subprocess.run(
        list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True, **options
    ).stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source") / "my-clone"
    shutil.copytree(
        ROOT, folder, ignore=shutil.ignore_patterns(".*", "*.egg-info", "build", "*.zarr", "__pycache__")
    )
    run("git", "init", "--quiet", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "copy", cwd=folder)
    return folder


def test_every_package_is_listed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    layers = ("api", "client", "core", "service", "worker")
    found = {path.parent.relative_to(ROOT).parts for layer in layers for path in (ROOT / layer).rglob("*.py")}
    assert set(listed) == {"twinrun"} | {".".join(("twinrun", *parts)) for parts in found}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(source, clone, tmp_path):
    target = f"git+{clone.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, clone)
        [target] = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        site,
        target,
    )
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import twinrun; print(twinrun.__file__)", **outside).startswith(
        str(site)
    )
    shipped = {path.relative_to(site / "twinrun") for path in (site / "twinrun").rglob("*") if path.is_file()}
    assert {path.relative_to(clone) for path in (clone / "api").rglob("*.*")} <= shipped
    document = json.loads(run(site / "bin" / "twinrun", "run", "frank2018-fig3", "--json", **outside))
    assert document["points"][0]["tolerances"][0]["converged"] >= 98
