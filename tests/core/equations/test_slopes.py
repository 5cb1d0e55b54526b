"""Compiled Jacobians against one-sided finite differences, at kinks, zeros and overflows too."""

import itertools
import random

import numpy as np
import pytest
from specs import results
from twinrun.core.compiler import Matrix, Record, Size, Vector, kernel, zeros
from twinrun.core.compiler.compiling import compiled
from twinrun.core.compiler.records import layout_of, write
from twinrun.core.engine.state import State
from twinrun.core.equations.derivation import source
from twinrun.core.equations.language import Scope, parse
from twinrun.core.equations.trees import System, fold
from twinrun.core.errors import SpecError
from twinrun.core.models.base import Dynamics
from twinrun.core.models.equations import Equations
from twinrun.core.observing.sources import Data

# An expression, a point (x, y, p), and the gradient there. None stands for any finite number.
KNOWN = [
    ("sqrt(max(x, 0))", (-1, 0, 0), (0, 0, 0)),
    ("sqrt(max(x, 0))", (0, 0, 0), (0, 0, 0)),
    ("max(x, 0)^0.3 - 0.2*x", (-1, 0, 0), (-0.2, 0, 0)),
    ("x * sqrt(x^2)", (0, 0, 0), (0, 0, 0)),
    ("x * sqrt(x^2 + y^2) + y", (0, 0, 0), (0, 1, 0)),
    ("x * sqrt(x^2 + y^2) + y", (1e-170, 1e-170, 0), (0, 1, 0)),
    ("abs(x)^1.5", (0, 0, 0), (0, 0, 0)),
    ("x^p", (0, 0, 2), (0, 0, 0)),
    ("x^p", (0, 0, 1), (1, 0, 0)),
    ("x^p", (-2, 0, 2), (-4, 0, None)),
    ("2 * sign(x) * abs(x)^p", (0, 0, 1), (2, 0, 0)),
    ("sign(x) * sqrt(x*x)", (0, 0, 0), (1, 0, 0)),
    ("p * sign(x)", (0, 0, 1), (None, 0, 0)),
    ("sqrt(x) * sqrt(x)", (0, 0, 0), (1, 0, 0)),
    ("y * sqrt(x)", (0, 0, 0), (0, 0, 0)),
    ("max(x, 0) + min(x, 0)", (0, 0, 0), (1, 0, 0)),
    ("max(min(x, 0), 0)", (0, 0, 0), (0, 0, 0)),
    ("max(x, y) + min(y, x)", (1, 1, 0), (1, 1, 0)),
    ("max(log(x), y)", (0, 1, 0), (0, 1, 0)),
    ("max(sqrt(x), y)", (-1, 1, 0), (0, 1, 0)),
    ("asin(max(-1, min(1, x)))", (2, 0, 0), (0, 0, 0)),
    ("acos(cos(x))", (0, 0, 0), (None, 0, 0)),
    ("x * atan2(y, x)", (0, 0, 0), (None, None, 0)),
    ("1 / (1 + exp(-p*x)) + x", (-800, 0, 2), (1, 0, 0)),
    ("exp(x) / (1 + exp(x))", (400, 0, 0), (0, 0, 0)),
    ("tanh(exp(x)) + 1/cosh(x)^2", (800, 0, 0), (0, 0, 0)),
    ("1 / (1 + (y/x)^p)", (0, 2, 1), (0.5, 0, 0)),
    ("1 / (1/x + 1/y)", (0, 2, 0), (1, 0, 0)),
    ("exp(-1/x^2)", (0, 0, 0), (0, 0, 0)),
    ("exp(p*log(x))", (0, 0, 1), (1, 0, 0)),
    ("sqrt(x) + y", (0, 0, 0), (np.inf, None, None)),
]
SINGLE = "sin cos tan asin acos atan sinh cosh tanh exp log log10 erf floor sign abs abs sqrt sqrt"
FORMS = [f"{name}({{}})" for name in SINGLE.split()] + [
    "({})^2",
    "({})^3",
    "({})^1.5",
    "({})^p",
    "max({}, 0)",
]
FORMS += ["({} + {})", "({} - {})", "{} * {}", "{} * {}", "{} / ({})", "min({}, {})", "max({}, {})"]
FORMS += ["atan2({}, {})", "mod({}, {})"]
POINTS = np.array([*itertools.product([0, 1, -1, 0.6], [0, 1, -0.3], [1, 2, 1.5])], float)


class _Harness(Record):
    width: Size
    model: Dynamics
    x: Vector = zeros("width")
    v: Matrix
    rate: Vector = zeros("width")
    out: Matrix = zeros("width", 3)

    @kernel
    def advance(self, saved, step, stops, positions, data):
        self.model.rate(self.x, self.rate)
        self.model.tangent(self.x, self.v, self.out)


def compiled_slopes(texts, points):
    """The values (point, text), and the gradients (point, text, 3) along x, y and the parameter p."""
    names = ["x", "y", *(f"z{n}" for n in range(2, len(texts)))]
    model = Equations(equations=dict(zip(names, texts, strict=True)), parameters={"p": 0})
    return through_kernel(model, ("p",), np.eye(len(texts) + 1)[:, [0, 1, -1]], points)


def through_kernel(model, estimated, v, points, offset=0.0):
    harness = _Harness(width=len(v), model=model.dynamics(1.0, estimated), v=v)
    layout = layout_of(harness)
    records = np.zeros((len(points), layout.size))
    for record in records:
        write(harness, record)
    records[:, layout.positions(_Harness.x)] = offset + points @ v.T
    groups, none = State.of(layout, records, 0).lanes, np.zeros(0, np.intp)
    compiled(layout)(groups, groups.copy(), 0, none, none, Data(*[np.zeros((1, 1))] * 3))
    records = groups.transpose(0, 2, 1).reshape(-1, layout.size)[: len(points)]
    return (records[:, layout.positions(field)][:, : model.size] for field in (_Harness.rate, _Harness.out))


def value(text, points):
    tree = parse(text, Scope(("x", "y", "p")), "f")
    return (
        fold(tree, lambda kind, n: points[..., n] if kind == "state" else np.float64(n)) + 0 * points[..., 0]
    )


def expressions(seed, count):
    generator = random.Random(seed)

    def expression(depth):
        if not depth or generator.random() < 0.15:
            return generator.choice(["x", "x", "x", "y", "y", "p", "1", "2"])
        return generator.choice(FORMS).format(expression(depth - 1), expression(depth - 1))

    while count:
        text = expression(generator.choice([2, 3]))
        try:
            source(System((parse(text, Scope(("x", "y", "p")), "f"),), 0, "flow", ()), "rate")
        except SpecError:
            continue
        count -= 1
        yield text


def one_sided(text, directions):
    """The slopes (point, direction) along these directions, or NaN where they do not settle."""
    here = value(text, POINTS)[:, None]
    coarse, fine = ((value(text, POINTS[:, None] + h * directions) - here) / h for h in (2**-18, 2**-26))
    return np.where((np.abs(fine - coarse) < 3e-3) & (np.abs(here) < 1e4), fine, np.nan)


@np.errstate(all="ignore")
def faults(texts):
    """Where a slope is wrong or not finite, and how many slopes could be compared."""
    directions = np.vstack([np.eye(3), np.random.default_rng(0).normal(size=(8, 3))])
    (values, found), wrong, compared = compiled_slopes(texts, POINTS), [], 0
    for n, text in enumerate(texts):
        right, left = one_sided(text, directions), -one_sided(text, -directions)
        sloped = (np.isfinite(right) | np.isfinite(left))[:, :3].all(axis=1)
        linear = right[:, :3] @ directions.T
        smooth = ((np.abs(right - linear) < 1e-3) & (np.abs(left - linear) < 1e-3)).all(axis=1)
        bad = sloped & ~np.isfinite(found[:, n]).all(axis=1)
        bad |= smooth & ~np.isclose(found[:, n], right[:, :3], atol=1e-3).all(axis=1)
        bad |= smooth & ~np.isclose(values[:, n], value(text, POINTS))
        wrong += [(text, POINTS[k], found[k, n], right[k, :3]) for k in np.flatnonzero(bad)[:1]]
        compared += smooth.sum()
    return wrong, compared


def test_slopes_at_awkward_points_are_those_worked_out_by_hand():
    texts, points, gradients = zip(*KNOWN, strict=True)
    _, found = compiled_slopes(texts, np.array(points, float))
    for n, gradient in enumerate(gradients):
        for slope, expected in zip(found[n, n], gradient, strict=True):
            if expected is not None:
                assert slope == pytest.approx(expected, abs=1e-12), KNOWN[n]
        assert np.inf in gradient or np.isfinite(found[n, n]).all(), KNOWN[n]


def test_random_expressions_have_finite_slopes_which_are_right_where_they_are_differentiable():
    wrong, compared = faults(list(expressions(0, 200)))
    assert not wrong
    assert compared > 2000


def products(size):
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(size), (size, 1)), axis=1)
    return Equations(equations={f"x{n}": "*".join(f"x{k}" for k in order) for n, order in enumerate(orders)})


def test_a_jacobian_costs_a_small_multiple_of_its_equations():
    system = System(products(60).trees, 0, "flow", ())
    assert source(system, "tangent").count("*") <= 3 * source(system, "rate").count("*")


def test_a_dense_jacobian_is_right():
    x, v = np.linspace(0.5, 1.5, 16), np.random.default_rng(0).normal(size=(16, 3))
    _, found = through_kernel(products(16), (), v, np.zeros((1, 3)), x)
    assert found[0] == pytest.approx(np.tile(x.prod() / x @ v, (16, 1)))


def test_the_extended_filter_is_the_linear_one_while_a_guarded_root_is_flat(tmp_path):
    """Below zero, dh/dt = 0.05 and the slope is 0."""
    (tmp_path / "h.csv").write_text("t,h\n0,-0.2\n0.5,-0.1\n1,-0.05\n")
    found = results(
        {
            "model": {"name": "equations", "equations": {"h": "0.05 - 0.5*sqrt(max(h, 0))"}},
            "observations": {"data": str(tmp_path / "h.csv"), "noise_std": 0.1},
            "filter": {"name": "kalman", "initial_covariance": 1, "model_covariance": 0.01},
            "ensemble": {"initial": [0.1]},
            "time": {"dt": 0.01},
        }
    )
    h, p = 0.1, 1.0
    for y, elapsed in [(-0.2, 0), (-0.1, 0.5), (-0.05, 0.5)]:
        h, p = h + 0.05 * elapsed, p + 0.01 * elapsed
        h, p = h + p / (p + 0.01) * (y - h), p * 0.01 / (p + 0.01)
    assert (found.estimate[0, 0, -1, 0], found.estimate_std[0, 0, -1, 0]) == pytest.approx((h, p**0.5))
