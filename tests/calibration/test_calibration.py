import pytest

from calibration import CHECKS, comparisons

SEPARATE = (comparisons.differences, comparisons.likelihood_ratios, comparisons.forecasts)


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
@pytest.mark.slow
def test_a_small_calibration(check):
    rates = list(check(30 if check in SEPARATE else 200))
    assert rates and not [(rate.what, rate.problem, rate.share) for rate in rates if not rate.is_plausible()]
