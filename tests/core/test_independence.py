import subprocess
import sys

from processes import ROOT

WITHOUT = """
import sys
import pytest

sys.modules.update(dict.fromkeys(["dask", "distributed", "zarr"]))
sys.exit(pytest.main(sys.argv[1:]))
"""


def test_these_tests_need_neither_dask_nor_zarr():
    """All are collected, and a few are run."""
    some = "test_a_spin_up_is_the_same or test_scipy_finds"
    command = [sys.executable, "-c", WITHOUT, "tests/core", "-q", "-k", some]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "2 passed" in found.stdout and not found.returncode, found.stdout
