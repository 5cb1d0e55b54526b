import contextlib
import re

import numpy as np
import pytest
import twinrun
from hypothesis import given, settings
from hypothesis import strategies as st
from specs import assert_same_bits, results, small
from twinrun.core.equations.derivation import source
from twinrun.core.equations.language import Scope, parse
from twinrun.core.equations.trees import System, fold

X, Y = 0.7, -1.3
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5", "1e-1", "pi"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", "-", "*", " / "]), inner).map("".join),
        st.tuples(st.sampled_from(["({})", "-{}", "sin({})", "tanh({})", "({})**2", "({})**-1"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        ),
    ),
    max_leaves=12,
)
WORDS = [
    "x",
    "y",
    "t",
    "pi",
    "sin(",
    "pow(",
    "(",
    ")",
    "[",
    "]",
    ",",
    "+",
    "-",
    "*",
    "/",
    "^",
    "**",
    "0",
    "2",
]
WORDS += ["1e308", ".", "__import__", "'", " ", "\n", "lambda", ":", ";", "\N{GREEK SMALL LETTER PI}", "\0"]


def with_equations(**equations):
    return small(model={"name": "equations", "equations": equations}, observations={})


@given(EXPRESSIONS)
def test_an_expression_means_what_it_does_in_python(text):
    names = {"x": np.float64(X), "y": np.float64(Y), "pi": np.pi, "sin": np.sin, "tanh": np.tanh}
    with np.errstate(all="raise"):
        try:
            expected = eval(text, names)
        except (FloatingPointError, ZeroDivisionError):
            return
    tree = parse(text.replace("**", "^"), Scope(("x", "y")), "f")
    found = fold(tree, lambda kind, n: np.float64((X, Y)[n] if kind == "state" else n))
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)


@settings(max_examples=1500)
@given(
    st.one_of(st.lists(st.sampled_from(WORDS), max_size=9).map("".join), st.text(max_size=12), EXPRESSIONS)
)
def test_any_text_is_refused_or_becomes_code_of_our_own_words(text):
    with contextlib.suppress(twinrun.SpecError):
        tree = parse(text, Scope(("x", "y")), "f")
        code = "\n".join(source(System((tree, tree), 0, "flow", ()), each) for each in ("rate", "tangent"))
        ours = r"def|function|model|x|v|out|known|(time|state|shared)\d+|[a-z0-9]+_"
        assert all(re.fullmatch(ours, word) for word in re.findall(r"\b[^\W\d]\w*", code)), code


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("speed + sped", r"character 9 .*did you mean speed"),
        ("2 speed", r"character 3 .*expected an operator"),
        ("sine(speed)", "did you mean sin"),
        ("(speed + 1", r"character 11 .*expected \)"),
        ("__import__('os')", "is no function"),
        ("speed(t - 17)", "delays are not supported"),
        ("speed[t - 1]", "delays are not supported"),
        ("delay(speed, 2)", "delays are not supported"),
        ("speed(t)", "write speed alone"),
        ("speed(1 - speed) + t", r"no function; write \* to multiply"),
        ("speed.real", "expected an operator"),
        ("9^9^9^9", "exponent is past the limit"),
        ("(" * 40 + "speed" + ")" * 40, "nesting is past the limit"),
        ("speed" + "+1" * 600, "past the limit of 1000"),
        ("speed / 0", "no finite number"),
    ],
)
def test_a_mistake_is_pointed_at(text, message):
    with pytest.raises(twinrun.SpecError, match=rf"model\.equations\.speed: .*{message}"):
        twinrun.validate(with_equations(speed=text))


def test_a_typed_lorenz96_gives_the_same_bits_as_the_built_in_one():
    stencil = {"stencil": "(u[i+1] - u[i-2]) * u[i-1] - u[i] + F", "parameters": {"F": 8}}
    assert_same_bits(results(small(model={"name": "equations", "dim": 18, **stencil})), results(small()))


def test_every_filter_finds_the_truth_of_typed_equations():
    """A rigid body, which has the skew form that one of the filters needs."""
    body = with_equations(a="b * c", b="-2 * a * c", c="a * b")
    discrete = {"observations.interval": 0.1, "observations.noise_std": 1e-3}
    weighted = {"model_weight": 1}
    filters = {"tangent_splitting": {}, "luenberger": {}, "extended_kalman_bucy": weighted}
    cases = {name: {"filter": {"name": name, **options}} for name, options in filters.items()}
    cases["bilinear_riccati"] = {"filter": {"name": "bilinear_riccati"}}
    filters = {"var3d": {"eta": 1}, "kalman": {}, "kalman_aus": {"directions": 3}, "enkf": {}}
    cases |= {name: {"filter": {"name": name, **options}, **discrete} for name, options in filters.items()}
    found = results(body | {"cases": cases, "time": {"dt": 0.01, "end": 10, "save_every": 1}})
    assert found.error.isel(time=-1).max() < 0.01
