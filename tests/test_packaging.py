import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
import twinrun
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


@pytest.fixture(scope="module", params=["wheel", "git"])
def site(request, clone, tmp_path_factory):
    """A folder outside the checkout into which pip has installed the package."""
    folder = tmp_path_factory.mktemp(request.param)
    target = f"git+{clone.as_uri()}"
    if request.param == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, clone)
        [target] = folder.glob("*.whl")
    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site", target)
    return folder / "site"


@pytest.fixture
def outside(site, tmp_path):
    return {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}


def test_an_installed_copy_runs_outside_the_checkout(site, outside, clone):
    assert run(sys.executable, "-c", "import twinrun; print(twinrun.__file__)", **outside).startswith(
        str(site)
    )
    shipped = {path.relative_to(site / "twinrun") for path in (site / "twinrun").rglob("*") if path.is_file()}
    assert {path.relative_to(clone) for path in (clone / "api/static").rglob("*.*")} <= shipped
    document = json.loads(run(site / "bin" / "twinrun", "run", "frank2018-fig3", "--json", **outside))
    assert document["points"][0]["tolerances"][0]["converged"] >= 98


@pytest.mark.slow
def test_an_installed_copy_runs_a_field_example(site, outside, tmp_path):
    shutil.copy(ROOT / "examples/shallow-water.yaml", tmp_path)
    command = site / "bin" / "twinrun"
    letkf, free_run = json.loads(run(command, "run", "shallow-water.yaml", "--json", **outside))["points"]
    assert letkf["rmse"]["mean"] < 0.2 * free_run["rmse"]["mean"]
    run(command, "plot", "shallow-water.zarr", "map", "-o", "map.png", **outside)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_the_citation_has_the_version():
    assert f"version: {twinrun.__version__}" in (ROOT / "CITATION.cff").read_text().splitlines()
