import os

import pytest
from hypothesis import settings
from processes import Processes

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=100)
settings.load_profile("seeded")

COMPILER_SETTINGS = "TWINRUN_CACHE_DIR", "TWINRUN_CPU_", "TWINRUN_LANES", "TWINRUN_CHECK_KERNELS"
for name in [n for n in os.environ if n.startswith("TWINRUN_") and not n.startswith(COMPILER_SETTINGS)]:
    del os.environ[name]

if os.name == "nt":  # these send signals, mount disks or run bash
    collect_ignore = ["service/test_faults.py", "service/test_outages.py", "test_docs.py"]


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One `twinrun serve` with two worker processes, for tests that do it no harm."""
    with Processes(tmp_path_factory.mktemp("server")) as started:
        yield started.serve("--workers", "2")
