"""Compiled code is found again by what it was compiled from."""

import importlib
import sys

import numpy as np
import pytest
from twinrun.core.compiler import backend, machine
from twinrun.core.compiler.buffers import aligned_zeros
from twinrun.core.compiler.checking import checking
from twinrun.core.compiler.compiling import compiled, is_compiled
from twinrun.core.compiler.loading import Library
from twinrun.core.compiler.records import layout_of

SOURCE = """
import types
from twinrun.core.compiler import PerRun, Record, kernel, zeros

GAIN = 2.0
settings = types.ModuleType("settings")
settings.SHIFTS = (10.0,)

def adding(amount):
    @kernel
    def add(x):
        return x + amount
    return add

add = adding(100.0)

class Edited(Record):
    x: PerRun = zeros()

    @kernel
    def start(self):
        return self.x + 1.0

    @kernel
    def unused(self):
        return 5.0

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        saved[0] = add(
            GAIN * self.start() + settings.SHIFTS[0]
        )

class Other(Edited):
    @kernel
    def advance(self, saved, tick, stops, positions, data):
        saved[0] = 7.0
"""


@pytest.fixture
def imported(tmp_path, monkeypatch):
    monkeypatch.setenv("TWINRUN_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def load(source):
        (tmp_path / "edited.py").write_text(source)
        importlib.invalidate_caches()
        module = importlib.import_module("edited")
        del sys.modules["edited"]
        return layout_of(module.Edited()), layout_of(module.Other())

    with checking(False):
        yield load


def result(layout):
    saved, none = aligned_zeros(1, 1, layout.runs), np.zeros(0, np.intp)
    compiled(layout)(aligned_zeros(1, layout.size, layout.runs), saved, 0, none, none, ())
    return saved[0, 0, 0]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x + 1.0", "x + 1.50", 113),
        ("= 2.0", "= 3.00", 113),
        ("(10.0,", "(20.00,", 122),
        ("(100.0", "(0.0", 12),
    ],
    ids=["method", "global", "attribute", "closure"],
)
def test_an_edit_is_noticed_and_spares_other_kernels(imported, old, new, expected):
    assert list(map(result, imported(SOURCE))) == [112, 7]
    edited, other = imported(SOURCE.replace(old, new))
    assert is_compiled(other) and not is_compiled(edited)
    assert result(edited) == expected


def test_new_lines_and_an_unused_method_spare_a_kernel(imported):
    result(imported(SOURCE)[0])
    edited, _ = imported("\n\n" + SOURCE.replace("5.0", "6.0"))
    assert is_compiled(edited)
    with checking():
        assert not is_compiled(edited)


def test_a_kernel_is_what_was_imported_though_its_file_has_changed_since(imported):
    first, _ = imported(SOURCE)
    second, _ = imported("\n\n" + SOURCE.replace("x + 1.0", "x + 2.0"))
    assert (result(first), result(second)) == (112, 114)


def test_loading_names_a_symbol_that_is_missing():
    code = "declare void @no_such()\ndefine void @entry() {\n call void @no_such()\n ret void\n}"
    with pytest.raises(ImportError, match="needs no_such,"):
        Library(backend.machine_code(code, machine.CPU, machine.FEATURES, 1))
