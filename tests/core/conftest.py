import os

import pytest
from twinrun.core.compiler.checking import checking


@pytest.fixture(autouse=True, scope="module")
def checked_kernels():
    """Every index is checked, here and in child processes, unless TWINRUN_CHECK_KERNELS is 0."""
    setting = os.environ.get("TWINRUN_CHECK_KERNELS", "1")
    with pytest.MonkeyPatch.context() as patch, checking(setting != "0"):
        patch.setenv("TWINRUN_CHECK_KERNELS", setting)
        yield
