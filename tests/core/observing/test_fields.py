"""Operators on grids and rings: Fourier modes, points and tracks."""

import numpy as np
import pytest
from grid_problems import axis, drifting, interpolating, places_of, twin
from records import after
from specs import changed, one_run, point_of, program_of, refusal
from twinrun.core.compiler import Field, Integer, Matrix, Record, Size, Vector, kernel
from twinrun.core.compiler.draws import Stream
from twinrun.core.engine.assembly import sensor_of
from twinrun.core.observing.sensor import Sensor
from twinrun.core.schema.section import Integers

SQUARE = {"x": axis(8, 2 * np.pi), "y": axis(8, 2 * np.pi)}
CHANNEL = {"x": axis(7, 3.5, start=-1), "y": axis(5, 1, periodic=False)}
BOX = {"x": axis(6, 2), "y": axis(5, 1), "z": axis(4, 1.5)}
RING = {"name": "lorenz96", "dim": 10}


def matrix_of(model, **operator):
    point = point_of(twin(model, operator))
    return point.observations.operator.matrix(point.dim)


class Trial(Record):
    """It applies a sensor and its adjoint, as they are at one observation."""

    single_run: Size = 1
    sensor: Sensor
    stream: Stream
    number: Integer
    present: Vector
    x: Matrix
    values: Matrix
    applied: Matrix
    spread: Matrix
    spread_vector: Vector

    @kernel
    def advance(self, saved: Vector, tick: int, stops: Integers, positions: Integers, data: tuple) -> None:
        self.sensor.change(self.stream, self.number, self.number)
        self.sensor.present[:] = self.present
        self.sensor.mask()
        self.sensor.move(self.x.T[0])
        self.sensor.apply(self.x, self.applied)
        self.sensor.adjoint(self.values, self.spread)
        self.sensor.adjoint(self.values.T[1], self.spread_vector)


def assert_acts_as(point, h, member=0, number=0, with_matrix=True):
    """With its second row missing."""
    rng = np.random.default_rng(0)
    present = (np.arange(len(h)) != 1).astype(float)
    h = present[:, None] * h
    x, values = rng.normal(size=(h.shape[1], 3)), rng.normal(size=(len(h), 3))
    trial = Trial(
        sensor=sensor_of(point, with_matrix),
        stream=Stream(seed=point.ensemble.seed, member=member),
        number=number,
        present=present,
        x=x,
        values=values,
        applied=values + 1,
        spread=x + 1,
        spread_vector=x[:, 0],
    )
    if with_matrix:
        assert after(trial, Field(Sensor, "matrix")).reshape(h.shape) == pytest.approx(h, abs=1e-12)
    assert after(trial, Trial.applied).reshape(-1, 3) == pytest.approx(h @ x, abs=1e-12)
    assert after(trial, Trial.spread).reshape(-1, 3) == pytest.approx(h.T @ values, abs=1e-12)
    assert after(trial, Trial.spread_vector) == pytest.approx(h.T @ values[:, 1], abs=1e-12)


@pytest.mark.parametrize(("radius", "count"), [(0, 1), (1, 5), (2, 13), (3, 29), (2**0.5, 9), (100, 64)])
def test_a_radius_holds_so_many_modes(radius, count):
    for length in (2 * np.pi, 0.1):
        model = drifting({"x": axis(8, length), "y": axis(8, length)})
        assert matrix_of(model, kind="fourier", radius=radius).shape == (count, 64)


@pytest.mark.parametrize(("grid", "radius"), [(SQUARE, 3), (SQUARE, 4.2), (BOX, 2.5), (BOX, 4), (BOX, 9)])
def test_modes_are_orthonormal_and_make_a_sharp_filter(grid, radius):
    h = matrix_of(drifting(grid), kind="fourier", radius=radius)
    axes = [grid[name] for name in sorted(grid, reverse=True)]
    longest = max(each["length"] for each in axes)
    waves = [np.fft.fftfreq(each["points"], each["length"] / each["points"]) * longest for each in axes]
    kept = sum(k * k for k in np.meshgrid(*waves, indexing="ij")) <= radius**2 + 1e-9
    field = np.random.default_rng(0).normal(size=kept.shape)
    assert h @ h.T == pytest.approx(np.eye(len(h)), abs=1e-12)
    assert h.T @ h @ field.ravel() == pytest.approx(np.fft.ifftn(kept * np.fft.fftn(field)).real.ravel())
    assert matrix_of(drifting(grid), kind="fourier", count=4) == pytest.approx(h[:4])


def test_the_lowest_modes_come_first():
    at = places_of(SQUARE)
    waves = [f(at[name]) for name in "xy" for f in (np.cos, np.sin)]
    expected = np.array([np.full(64, 0.5**0.5), *waves]) / 32**0.5
    assert matrix_of(drifting(SQUARE), kind="fourier", count=5) == pytest.approx(expected)


def test_a_ring_takes_a_radius_and_has_the_modes_of_a_periodic_line():
    whole = matrix_of(RING, kind="fourier", count=10)
    assert matrix_of(RING, kind="fourier", radius=2.5).tobytes() == whole[:5].tobytes()
    assert matrix_of(drifting({"x": axis(10, 3)}), kind="fourier", radius=5) == pytest.approx(whole)


@pytest.mark.parametrize(("grid", "radius"), [(SQUARE, 4.2), (BOX, 9), ({"x": axis(9, 1)}, 2)])
def test_the_kernel_of_modes_is_their_matrix(grid, radius):
    point = point_of(twin(drifting(grid, "uvw"), {"kind": "fourier", "radius": radius, "field": "v"}))
    h = matrix_of(drifting(grid), kind="fourier", radius=radius)
    assert_acts_as(point, np.hstack([0 * h, h, 0 * h]))


def test_points_interpolate_and_wrap():
    places = {"x": [-1, 2.3, 2.5, -1.2, 0.4, 0.4], "y": [0, 0.3, 1, 0.9, 0.5, 0.5]}
    point = point_of(twin(drifting(CHANNEL, "uv"), {"kind": "points", "field": "v", **places}))
    h = interpolating(CHANNEL, places)
    assert_acts_as(point, np.hstack([0 * h, h]))
    assert point.observations.operator.squared_norm(70) == pytest.approx(np.linalg.norm(h, 2) ** 2, rel=1e-3)


def test_points_on_a_ring_count_sites():
    expected = np.zeros((2, 10))
    expected[0, [9, 0]], expected[1, 3] = (0.75, 0.25), 1
    assert matrix_of(RING, kind="points", x=[9.25, 3]) == pytest.approx(expected)


def test_more_random_points_keep_the_places_of_fewer():
    few, many, other = (
        matrix_of(drifting(CHANNEL), kind="points", **options)
        for options in ({"count": 3}, {"count": 9}, {"count": 3, "seed": 1})
    )
    assert (few == many[:3]).all() and not np.allclose(few, other)


@pytest.mark.parametrize(
    ("grid", "operator"),
    [
        (CHANNEL, {"kind": "points", "count": 40, "moving": True}),
        (BOX, {"kind": "points", "count": 5, "moving": True}),
        (BOX, {"kind": "tracks", "count": 7}),
    ],
)
def test_moving_sensors_are_where_the_point_says(grid, operator):
    spec = changed(twin(drifting(grid, "uv"), operator | {"field": "v"}), ensemble__seed=2**40 + 5)
    point = point_of(spec)
    found = [point.sensor_places(time, member) for time, member in [(1, 0), (3, 0), (3, 2)]]
    for places, (number, member) in zip(found, [(0, 0), (2, 0), (2, 2)], strict=True):
        h = interpolating(grid, places.coordinates)
        assert_acts_as(point, np.hstack([0 * h, h]), member, number)
        assert (places.fields == 1).all()
    assert len({each.coordinates["x"].tobytes() for each in found}) == 3


def test_random_places_fill_the_grid_evenly():
    point = point_of(twin(drifting(CHANNEL), {"kind": "points", "count": 4000, "moving": True}))
    at = point.sensor_places(1, 0).coordinates
    counts = np.histogram2d(at["x"], at["y"], 4, [(-1, 2.5), (0, 1)])[0]
    assert counts.sum() == 4000 and np.abs(counts - 250).max() < 4 * 250**0.5


def test_the_tracks_of_the_basin():
    side = axis(129, 128, periodic=False)
    point = point_of(twin(drifting({"x": side, "y": side}), {"kind": "tracks", "count": 300}))
    offsets = set()
    for time in range(1, 700):
        at = point.sensor_places(time, 0).coordinates
        (offset,) = set(129 * at["y"] + at["x"] - np.arange(300) * 16641 // 300)
        offsets.add(offset)
    assert offsets == set(range(55))


def test_operators_take_turns_on_a_grid():
    places = {"x": [0.1, 2], "y": [0.6, 0.2]}
    turns = [{"kind": "components", "indices": [3, 30, 8]}, {"kind": "points", **places}]
    point = point_of(twin(drifting(CHANNEL), {"kind": "switching", "operators": turns, "period": 2}))
    assert_acts_as(point, np.eye(35)[[3, 30, 8]], number=1)
    assert_acts_as(point, np.vstack([interpolating(CHANNEL, places), np.zeros(35)]), number=2)
    assert point.sensor_places(2, 0).coordinates["x"].tolist() == [0.5, 0, -0.5]
    assert point.sensor_places(3, 0).coordinates["x"] == pytest.approx(places["x"])


FLOW = {"name": "navier_stokes", "points": 8, "forcing_wavenumber": 2}


def velocities():
    """The matrices that give u and v from the vorticity on the square. The shortest wave has no slope."""
    ky, kx = np.meshgrid(*[np.fft.fftfreq(8, 1 / 8)] * 2, indexing="ij")
    psi = np.fft.fft2(np.eye(64).reshape(64, 8, 8)) / np.where(kx**2 + ky**2, kx**2 + ky**2, np.inf)
    return [np.fft.ifft2(1j * k * psi).real.reshape(64, 64).T for k in (ky, -kx)]


@pytest.mark.parametrize("with_matrix", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_moving_sensors_observe_both_velocities(with_matrix):
    operator = {"kind": "points", "count": 5, "moving": True, "expression": ["u", "-dx(psi)"]}
    point = point_of(changed(twin(FLOW, operator, interval=0.01), time={"dt": 0.01, "end": 1}))
    places = point.sensor_places(0.03, 1)
    at = interpolating(SQUARE, places.coordinates)
    assert (at[:5] == at[5:]).all() and (places.fields == -1).all()
    assert_acts_as(point, np.vstack([at[:5] @ each for each in velocities()]), 1, 2, with_matrix)


@pytest.mark.slow
@pytest.mark.parametrize("moving", [False, True])
def test_the_matrix_and_the_adjoint_of_velocities_give_one_analysis(moving):
    operator = {"kind": "points", "count": 5, "moving": moving, "expression": ["u", "v"]}
    spec = twin(FLOW, operator, {"name": "var3d", "background_covariance": 2}, interval=0.02)
    spec = changed(spec, time={"dt": 0.01, "end": 0.1}, save=["estimate"])
    direct, iterative = (
        one_run(changed(spec, filter__solver=each))["estimate"] for each in ("direct", "iterative")
    )
    np.testing.assert_allclose(direct, iterative, atol=1e-6)
    assert np.abs(direct - one_run(spec | {"filter": {"name": "none"}})["estimate"]).max() > 0.1


def test_a_stencil_of_two_fields_and_its_transpose():
    operator = {"kind": "equations", "stencil": "a * u[i+1, j-2] - dx(v) + 3", "parameters": {"a": 2}}
    point = point_of(twin(drifting(SQUARE, "uv"), operator))
    eye = np.eye(8)
    shifted = np.kron(np.roll(eye, -2, 1), np.roll(eye, 1, 1))
    slope = np.kron(eye, np.roll(eye, 1, 1) - np.roll(eye, -1, 1)) / (np.pi / 2)
    assert_acts_as(point, np.hstack([2 * shifted, -slope]), with_matrix=False)


@pytest.mark.slow
def test_the_matrix_of_an_expression_between_walls():
    places = {"x": [0.1, 2, 1], "y": [0.6, 0.3, 0.5]}
    point = point_of(twin(drifting(CHANNEL), {"kind": "points", **places, "expression": "x * dy(u)"}))
    slope = np.kron(np.eye(5, k=1) - np.eye(5, k=-1), np.eye(7)) / 0.5
    assert_acts_as(point, interpolating(CHANNEL, places) * places_of(CHANNEL)["x"] @ slope)


def test_an_expression_on_a_ring():
    point = point_of(twin(RING, {"kind": "points", "x": [9, 2.5, 4], "expression": "x[i+1] - x"}))
    at = interpolating({"x": axis(10, 10)}, {"x": [9, 2.5, 4]})
    assert_acts_as(point, at @ (np.roll(np.eye(10), 1, 1) - np.eye(10)), with_matrix=False)


def test_a_nonlinear_expression_between_walls_is_interpolated():
    places = {"x": [0.1, 2], "y": [0.6, 0.2]}
    operator = {"kind": "points", **places, "expression": "u * v + y * t"}
    spec = twin(drifting(CHANNEL, "uv"), operator, {"name": "none"}, noise_std=0) | {
        "save": ["truth", "observed"]
    }
    run = one_run(spec).isel(time=-1)
    u, v = run["truth"].values.reshape(2, -1)
    expected = interpolating(CHANNEL, places) @ (u * v + 3 * places_of(CHANNEL)["y"])
    assert run["observed"].values == pytest.approx(expected)


@pytest.mark.parametrize(
    "operator",
    [
        {"kind": "fourier", "radius": 10},
        {"kind": "points", "count": 3000},
        {"kind": "points", "count": 3000, "moving": True},
        {"kind": "tracks", "count": 3000},
        {"kind": "switching", "operators": [{"kind": "identity"}], "period": 1},
    ],
)
def test_no_operator_holds_its_matrix(operator):
    spec = twin(drifting({"x": axis(100, 1), "y": axis(100, 1)}), operator)
    assert program_of(spec).layout.size < 150 * 100**2


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        ({"kind": "points", "x": [0, 1], "y": [0, 1.01]}, "operator.y.1: 1.01 is outside the grid"),
        ({"kind": "points", "x": [50], "y": [0]}, "operator.x.0: 50 is outside the grid"),
        ({"kind": "points", "x": [0, 1], "y": [0]}, "operator.y: has 1 values, but x has 2"),
        ({"kind": "points", "x": [0]}, "operator.y: is required"),
        ({"kind": "points", "x": [0], "y": [0], "z": [0]}, "operator.z: is no axis"),
        ({"kind": "points"}, "give x and y, or a count"),
        ({"kind": "points", "count": 2, "x": [0]}, "operator.count: cannot go with x"),
        ({"kind": "points", "x": [0], "y": [0], "moving": True}, "operator.moving: is for random"),
        ({"kind": "points", "count": 2, "field": "w"}, "operator.field: w is no field"),
        ({"kind": "points", "count": 2, "field": None}, "operator.field: is required with several"),
        ({"kind": "tracks", "count": 2, "expression": "dx(u)"}, "operator.expression: cannot go with field"),
        (
            {"kind": "tracks", "count": 2, "field": None, "expression": ["u", "dx(w)"]},
            "operator.expression.1: ",
        ),
        (
            {"kind": "tracks", "count": 2, "field": None, "expression": "x + y"},
            "depends on no field; use u or v",
        ),
        ({"kind": "tracks", "count": 2, "field": None, "expression": "u[i+9, j]"}, "expression: reaches 9"),
        ({"kind": "tracks", "count": 36}, "only 35 sites"),
        ({"kind": "fourier", "radius": 2}, "model.grid.y has walls"),
        ({"kind": "fourier"}, "operator.count: is required, unless radius"),
        ({"kind": "fourier", "radius": 2, "count": 2}, "keep one"),
    ],
)
def test_bad_operators_are_refused(operator, message):
    assert message in refusal(twin(drifting(CHANNEL, "uv"), {"field": "u"} | operator))


def test_named_variables_have_no_places():
    assert "needs fields on a grid or a ring" in refusal(
        twin({"name": "lorenz63"}, {"kind": "tracks", "count": 2})
    )
