import ast

import numpy as np
import pytest
from processes import ROOT
from twinrun.core.compiler import Integer, Matrix, PerRun, Record, Size, Vector, kernel, optional, zeros
from twinrun.core.compiler.compiling import compiled
from twinrun.core.compiler.records import layout_of, shared_by, write


class Inner(Record):
    size: Size
    work: Matrix = zeros("size", 2)
    weights: Vector


class Outer(Record):
    gain: PerRun
    period: Integer = 7
    inner: Inner


def outer(gain=0.5, size=3, **rest):
    return Outer(gain=gain, inner=Inner(size=size, weights=np.array([4.0, 5.0])), **rest)


def test_values_are_written_where_their_fields_lie():
    layout, values = layout_of(outer()), np.zeros(10)
    write(outer(), values)
    assert layout.size == 10 and values.tolist() == [0.5, 7, 0, 0, 0, 0, 0, 0, 4, 5]
    assert layout.positions(Inner.work).tolist() == [[2, 3], [4, 5], [6, 7]]


def test_a_matrix_may_lie_by_columns():
    class Held(Record):
        by_columns: Size
        work: Matrix = zeros(3, 2, by_columns="by_columns")

    assert layout_of(Held(by_columns=1)).positions(Held.work).tolist() == [[0, 3], [1, 4], [2, 5]]
    assert layout_of(Held(by_columns=0)).positions(Held.work).tolist() == [[0, 1], [2, 3], [4, 5]]


def test_the_declaration_and_not_the_value_says_what_runs_must_share():
    assert layout_of(outer(gain=1)) is layout_of(outer(period=8)) is not layout_of(outer(size=4))
    assert shared_by(outer(gain=1)) == shared_by(outer()) != shared_by(outer(period=8))


@pytest.mark.parametrize(
    ("annotation", "default", "message"),
    [
        (float, 0.0, "must be a Size"),
        (Vector, zeros("n"), "`n: Size`"),
        (Matrix, zeros(3), "2 dimensions"),
    ],
)
def test_a_wrong_declaration_is_explained(annotation, default, message):
    with pytest.raises(TypeError, match=message):
        type("Wrong", (Record,), {"__annotations__": {"x": annotation}, "x": default})


def test_a_missing_or_unknown_field_is_named():
    with pytest.raises(TypeError, match="needs a value for inner"):
        Outer(gain=1)
    with pytest.raises(TypeError, match="has no field gian"):
        outer(gian=1)


def test_no_kernel_takes_or_returns_any():
    kernels = [
        node
        for path in (ROOT / "core").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if {"kernel", "optional"} & set(map(ast.unparse, getattr(node, "decorator_list", [])))
    ]
    assert len(kernels) > 100
    assert not [node.name for node in kernels if "Any" in ast.unparse(node.args) + ast.unparse(node.returns)]


class Hooked(Record):
    @optional
    def update(self) -> None:
        """Nothing."""


def test_a_method_that_would_be_ignored_is_refused():
    def update(self):
        self.count += 1

    with pytest.raises(TypeError, match="replaces a kernel; mark it @kernel"):
        type("Plain", (Hooked,), {"update": update})
    with pytest.raises(TypeError, match="would never run; mark it @kernel"):
        optional(update)


def test_a_kernel_that_does_not_compile_names_its_line_once():
    @kernel
    def inner(record):
        record.gain = max(record.gain, 1.0)

    @kernel
    def caller(record, saved, tick, stops, positions, data):
        inner(record)

    wrong = type("Wrong", (Outer,), {"advance": caller})(gain=1, inner=Inner(size=1, weights=np.ones(1)))
    with pytest.raises(TypeError, match=r"^test_records.py:\d+: `record.gain = max.*max\(Lanes, ") as raised:
        compiled(layout_of(wrong))
    assert "\n" not in str(raised.value)
