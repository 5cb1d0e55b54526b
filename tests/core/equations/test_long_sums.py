import numpy as np
import pytest
from specs import results
from twinrun.core.equations import derivation
from twinrun.core.equations.language import Scope, parse
from twinrun.core.equations.trees import System

SITES = 7


def test_no_statement_has_more_terms_than_the_compiler_can_take():
    definitions = (("a", "+".join(f"sin(x[i+{n}])" for n in range(40))),)
    text = "+".join(f"a[i+{40 * n}]" for n in range(20))
    system = System((parse(text, Scope(fields=("x",), definitions=definitions), "f"),), 1, "flow", ())
    assert max(line.count(" + ") for line in derivation.source(system, "tangent").splitlines()) < 100


@pytest.mark.parametrize("reach", [40, pytest.param(600, marks=pytest.mark.slow)])
def test_a_wide_stencil_is_the_matrix_that_it_stands_for(reach):
    definitions = {"a": "+".join(f"{n + 1}*x[i+{n}]" for n in range(40))}
    shifts = range(0, reach, 40)
    stencil = f"({'+'.join(f'a[i+{n}]' for n in shifts)}) / {20 * reach} - x"
    matrix = -np.eye(SITES)
    for shift in shifts:
        for n in range(40):
            matrix += (n + 1) / (20 * reach) * np.roll(np.eye(SITES), shift + n, axis=1)
    spec = {
        "truth": {"initial": {"kind": "normal"}},
        "observations": {"interval": 0.1, "noise_std": 1, "operator": {"kind": "components", "indices": [0]}},
        "filter": {"name": "kalman"},
        "ensemble": {"initial_std": 1},
        "time": {"dt": 0.01, "end": 1},
        "save": ["estimate"],
    }
    written = {"name": "equations", "dim": SITES, "definitions": definitions, "stencil": stencil}
    found, expected = (
        results(spec | {"model": model}).estimate
        for model in (written, {"name": "linear", "matrix": matrix.tolist()})
    )
    np.testing.assert_allclose(found, expected, atol=1e-6)
