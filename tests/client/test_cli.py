import json
import subprocess
import sys

import twinrun
from processes import cli
from specs import small

SMALL = ("frank2018-fig3", "--set", "ensemble.members=8", "--set", "time.end=2")


def test_run_prints_the_statistics_alone_and_leaves_a_store(tmp_path):
    done = cli("run", *SMALL, "--json", cwd=tmp_path)
    assert json.loads(done.stdout) == twinrun.open(tmp_path / "frank2018-fig3.zarr").statistics()
    assert "8/8" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["frank2018-fig3.zarr"]
    assert "below 0.5" in cli("statistics", "frank2018-fig3.zarr", "--tolerance", 0.5, cwd=tmp_path).stdout


def test_bad_input_exits_with_2_before_any_work(tmp_path):
    done = cli("run", *SMALL, "--set", "filter.gian=3", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "error: filter.gian: unknown key; did you mean gain?\n"
    assert not list(tmp_path.iterdir())


def test_a_printed_preset_is_a_valid_spec(tmp_path):
    (tmp_path / "mine.yaml").write_text(cli("presets", "frank2018-fig2").stdout)
    assert json.loads(cli("validate", tmp_path / "mine.yaml", "--json").stdout) == twinrun.validate(
        "frank2018-fig2"
    )


def test_commands_drive_a_service(server, tmp_path):
    def remote(*arguments):
        return cli(*arguments, cwd=tmp_path, env={"TWINRUN_URL": server.url})

    (tmp_path / "spec.json").write_text(json.dumps(small(name="[red]\x1b[2J")))
    id = remote("submit", "spec.json").stdout.strip()
    server.client.wait(id)
    assert r"[red]\x1b[2J   succeeded" in remote("status", id).stdout
    assert remote("download", id, "-o", "r.zip").returncode == 0
    assert remote("download", id, "-o", "r.zip").returncode == 2
    assert (
        json.loads(remote("statistics", id, "--json").stdout) == twinrun.open(tmp_path / "r.zip").statistics()
    )
    assert remote("cancel", id).stdout == "succeeded\n"
    assert remote("delete", id).returncode == 0
    assert remote("status", id).returncode == 2


def imported_by(*arguments, cwd=None):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    code += "; from twinrun.client.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, cwd=cwd, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


def test_commands_import_only_what_they_need(tmp_path):
    """Each of these adds from 0.05 to 0.5 s to a command."""
    slow = {"xarray", "zarr", "pandas", "pyarrow", "dask.array", "fastapi", "httpx", "bokeh", "matplotlib"}
    slow |= {f"scipy.{name}" for name in ("stats", "linalg", "sparse", "spatial", "fft", "optimize")}
    slow |= {"twinrun.service.data", "twinrun.service.live"}
    (tmp_path / "small.json").write_text(json.dumps(small()))
    for command, needed, spared in [
        ("validate small.json", {"llvmlite"}, {"dask", "scipy.special"}),
        ("run small.json", {"distributed"}, set()),
        ("statistics small.zarr", {"numcodecs"}, {"dask"}),
        ("plot small.zarr", {"matplotlib"}, {"dask"}),
    ]:
        loaded = imported_by(*command.split(), cwd=tmp_path)
        assert needed <= loaded
        assert ((slow | spared) - needed) & loaded == set(), command


def test_importing_and_help_load_nothing_heavy():
    loaded = imported_by("--help")
    assert {"twinrun", "typer"} <= loaded
    assert not {"llvmlite", "dask", "xarray", "numpy"} & loaded
    code = "import sys, twinrun; twinrun.Client; print(*{'llvmlite', 'dask', 'xarray'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "\n")


def test_a_mistyped_place_gets_the_remedy(tmp_path):
    (tmp_path / "mine.yaml").touch()
    (tmp_path / "mine.zarr").mkdir()
    for arguments, remedy in [
        (("validate", "mien.yaml"), "did you mean 'mine.yaml'"),
        (("statistics", "mine"), "did you mean 'mine.zarr'"),
        (("plot", "mine.zarr", "-o", "out/a.png"), "no folder 'out'"),
    ]:
        done = cli(*arguments, cwd=tmp_path)
        assert done.returncode == 2
        assert remedy in done.stderr
