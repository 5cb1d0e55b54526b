import pytest
from twinrun.core.compiler.checking import checking


@pytest.fixture(autouse=True)
def checking_mode():
    with checking():
        yield
