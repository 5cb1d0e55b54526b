"""Run the same statements as a kernel, and as plain Python on NumPy's arrays."""

import linecache
import math
import textwrap
import uuid

import numpy as np
from twinrun.core import compiler
from twinrun.core.compiler import Integer, Matrices, Matrix, Record, Size, Vector, zeros
from twinrun.core.compiler.buffers import aligned_zeros
from twinrun.core.compiler.checking import is_checking
from twinrun.core.compiler.compiling import compiled
from twinrun.core.compiler.entry import entry
from twinrun.core.compiler.errors import RefusedError
from twinrun.core.compiler.records import layout_of, write

N = 11  # more than a vector of lanes holds, and no multiple of that
ARRAYS = {"x": (N,), "y": (N,), "z": (N,), "a": (N, N), "b": (N, N), "c": (N, N), "t": (2, 2, 2)}
STOPS = np.array([4, 7])
IN_PYTHON = {
    "kernel": lambda function: function,
    "across": range,
    "unrolled": range,
    "parallel": lambda count, size: range(count),
    "splat": np.float64,
    "whole": int,
    "where": lambda test, yes, no: yes if test else no,
    "local": np.zeros,
    "column": lambda x: x[:, None],
    "corner": lambda a, like: a[tuple(map(slice, like.shape))],
    "block": lambda a, row, column, rows, columns: a[row : row + rows, column : column + columns],
    "gather": lambda x, index: x[int(np.clip(index, 0, len(x) - 1))],
    "disjoint": lambda a, b: (a, b),
}
SHARED = """
@kernel
def multiply(a, x, out):
    out[:] = a @ x

@kernel
def add(x, y, out):
    out[:] = x + 2.0 * y

@kernel
def pass_on(a, x, out):
    multiply(a, x, out)

@kernel
def copy(x, out):
    for i in across(len(x) - 1):
        out[i + 1] = x[i]

@kernel
def entry(x, i):
    return x[i]

@kernel
def bump(x):
    x[0] += 1.0
    return 1

@kernel
def twice(function, x):
    function(x)
    function(x)

def plain():
    return 1.0

TABLE = [1.0, 2.0]
"""


class Fields(Record):
    single_run: Size
    three: Integer = 3
    x: Vector = zeros(N)
    y: Vector = zeros(N)
    z: Vector = zeros(N)
    a: Matrix = zeros(N, N)
    b: Matrix = zeros(N, N)
    c: Matrix = zeros(N, N)
    t: Matrices = zeros(2, 2, 2)


def defined(source, **names):
    """The names that this source defines, as if it were a module."""
    file = f"{uuid.uuid4().hex}/bodies.py"
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    names |= {"__name__": "bodies", "math": math}
    exec(compile(source, file, "exec"), names)
    return names


def _source(bodies, preamble):
    """`advance` runs the body whose number is its tick. Each body has `n`, which is 3 at run time."""
    parameters = ", ".join(ARRAYS)
    lines = [SHARED, preamble]
    for number, body in enumerate(bodies):
        lines += [f"@kernel\ndef body{number}(self, n, stops, {parameters}):", textwrap.indent(body, "    ")]
    lines += ["@kernel", "def advance(self, saved, tick, stops, positions, data):"]
    fields = ", ".join(f"self.{name}" for name in ARRAYS)
    lines += [f"    if tick == {n}: body{n}(self, self.three, stops, {fields})" for n in range(len(bodies))]
    return "\n".join(lines) + "\n"


def record_of(bodies, single_run, preamble=""):
    advance = defined(_source(bodies, preamble), **vars(compiler))["advance"]
    return type("Bodies", (Fields,), {"advance": advance})(single_run=single_run)


def refusal(body, single_run, preamble=""):
    """The compiler's message, or None if it takes the body."""
    try:
        entry(layout_of(record_of([body], single_run, preamble)), is_checking())
    except RefusedError as error:
        return str(error)
    return None


def _start(run):
    """Small whole numbers, so that the order of a sum hardly matters."""
    generator = np.random.default_rng(run)
    return {name: generator.integers(-4, 5, shape).astype(float) for name, shape in ARRAYS.items()}


def as_kernel(record, number):
    """The arrays of each run, after the body with this number."""
    layout = layout_of(record)
    groups = aligned_zeros(1, layout.size, layout.runs)
    places = {name: layout.positions(getattr(Fields, name)) for name in ARRAYS}
    for run in range(layout.runs):
        write(record, groups[0, :, run])
        for name, array in _start(run).items():
            groups[0, places[name], run] = array
    compiled(layout)(groups, aligned_zeros(1, 1, layout.runs), number, STOPS, STOPS, ())
    return [{name: groups[0, places[name], run] for name in ARRAYS} for run in range(layout.runs)]


def assert_as_python(body, found):
    function = defined(_source([body], ""), **IN_PYTHON)["body0"]
    for run, arrays in enumerate(found):
        expected = _start(run)
        function(type("Fields", (), expected), 3, STOPS, *expected.values())
        for name, array in expected.items():
            tolerance = 1e-13 * np.abs(array).max()
            np.testing.assert_allclose(
                arrays[name], array, rtol=0, atol=tolerance, err_msg=f"{name} of\n{body}"
            )
