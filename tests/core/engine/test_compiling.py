"""Compiling: for another CPU, and from several processes at once."""

import json
import os
import subprocess

import pytest
import twinrun
from processes import BIN, cli
from specs import assert_same_bits, results, small
from twinrun.core.compiler import backend, machine
from twinrun.core.compiler.machine import FEATURES

AVX2 = {"TWINRUN_CPU_NAME": "haswell", "TWINRUN_CPU_FEATURES": "+avx2,+fma"}


@pytest.mark.skipif("+avx2" not in FEATURES, reason="needs a CPU with AVX2")
@pytest.mark.slow
def test_a_kernel_restricted_to_avx2_gives_the_same_bits(tmp_path):
    spec = small(observations__noise_std=0.1)
    (tmp_path / "a.json").write_text(json.dumps(spec))
    assert cli("run", "a.json", cwd=tmp_path, env=AVX2).returncode == 0
    assert_same_bits(twinrun.open(tmp_path / "a.zarr").dataset, results(spec))


@pytest.mark.slow
def test_each_size_is_compiled_once(processes):
    env = {"TWINRUN_CACHE_DIR": str(processes.folder / "cache"), "TWINRUN_BLOCK_RUNS": "1"}
    server = processes.serve("--workers", 2, env=env)
    spec = small(filter={"name": "none"}, observations={}, sweep={"model.dim": [4, 5]})
    server.client.wait(server.client.submit(spec))
    kept = {path: path.stat().st_mtime_ns for path in (processes.folder / "cache").rglob("*.kernel")}
    assert len(kept) == 2
    (processes.folder / "a.json").write_text(json.dumps(spec))
    assert cli("run", "a.json", cwd=processes.folder, env=env).returncode == 0
    assert kept == {path: path.stat().st_mtime_ns for path in (processes.folder / "cache").rglob("*.kernel")}


@pytest.mark.slow
def test_a_damaged_or_full_cache_only_costs_time(tmp_path):
    spec = small(filter={"name": "none"}, observations={}, model={"name": "linear", "matrix": [[-1]]})
    (tmp_path / "a.json").write_text(json.dumps(spec))
    cache, expected = tmp_path / "cache", results(spec)

    def run(*limit):
        command = [*limit, BIN / "twinrun", "run", "a.json", "--overwrite"]
        env = os.environ | {"TWINRUN_CACHE_DIR": str(cache)}
        subprocess.run(command, cwd=tmp_path, env=env, check=True, capture_output=True)
        assert_same_bits(twinrun.open(tmp_path / "a.zarr").dataset, expected)

    run("prlimit", "--fsize=9000")  # room for the store's files, but not for a kernel
    assert not list(cache.rglob("*.kernel"))
    run()
    [kernel] = cache.rglob("*.kernel")
    content = kernel.read_bytes()
    kernel.write_bytes(content[:2000] + bytes(4000) + content[6000:])
    run()
    assert kernel.read_bytes()[2000:6000] != bytes(4000)


def test_a_second_process_gives_the_same_machine_code():
    code = "define double @twice(double %x) {\n %y = fadd double %x, %x\n ret double %y\n}"
    here = backend.machine_code(code, machine.CPU, machine.FEATURES, 1)
    with backend._busy:
        assert backend.machine_code(code, machine.CPU, machine.FEATURES, 1) == here
