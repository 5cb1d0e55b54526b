import subprocess
import sys

from processes import ROOT

WITHOUT = """
import sys
from importlib.machinery import PathFinder

class Without(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in ("dask", "distributed", "zarr") else super().find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = Without
import pytest
sys.exit(pytest.main(sys.argv[1:]))
"""


def test_these_tests_need_neither_dask_nor_zarr():
    """All are collected, and a few are run."""
    some = "test_a_spin_up_is_the_same or test_scipy_finds"
    command = [sys.executable, "-c", WITHOUT, "tests/core", "-rp", "--disable-plugin-autoload", "-k", some]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert not found.returncode and found.stdout.count("PASSED") == 2, found.stdout
