"""Work looks at the interrupt wherever it is, and slices go by the clock."""

import itertools
import subprocess
import threading

import pytest
from specs import assert_same_bits, program_of, results, small
from twinrun.core import interrupts
from twinrun.core.compiler import backend, compiling
from twinrun.core.compiler.spare_cores import helpers
from twinrun.core.diagnostics import stretches
from twinrun.core.engine import batch
from twinrun.core.interrupts import interruptible

LARGE = {
    "model": {"name": "lorenz96", "dim": 600},
    "observations": {"interval": 0.05, "noise_std": 1},
    "filter": {"name": "kalman"},
    "time": {"dt": 0.05, "end": 0.1},
}


class Interrupt(BaseException):
    pass


def after(count):
    looks = itertools.count()

    def check():
        if next(looks) >= count:
            raise Interrupt

    return check


@pytest.fixture(autouse=True)
def quick_pulse(monkeypatch):
    monkeypatch.setattr(interrupts, "_PULSE_SECONDS", 1e-4)


def test_one_endless_call_of_a_kernel_is_abandoned():
    program = program_of(small())
    program.advance(state := program.start(range(8)), 0)
    with interruptible(after(3)), pytest.raises(Interrupt):
        program.advance(state, 10**8)


@pytest.mark.parametrize("spare_cores", [0, 1])
def test_one_step_is_abandoned_and_the_next_run_is_unharmed(spare_cores):
    program, expected = program_of(LARGE), results(LARGE)
    with helpers(spare_cores):
        for looks in range(0, 12, 2):
            program.advance(state := program.start([0]), 0)
            with interruptible(after(looks)), pytest.raises(Interrupt):
                program.advance(state, 1)
        with interruptible(lambda: None):
            assert_same_bits(results(LARGE), expected)


@pytest.mark.parametrize("spinup", [0, 1e3])
def test_slices_follow_the_clock_and_not_the_estimate(monkeypatch, spinup):
    """By this clock a tick of the filter takes 10 ms, and one of the spin-up no time."""
    program, lengths = program_of(small(truth__spinup=spinup, time__end=20, time__save_every=20)), []
    advance, program.step_seconds = program.advance, 1e-4 / program.layout.runs

    def noted(state, until, **options):
        lengths.append(max(until, 0) - max(state.tick, 0))
        return advance(state, until, **options)

    monkeypatch.setattr(program, "advance", noted)
    monkeypatch.setattr(batch, "perf_counter", lambda: 0.01 * sum(lengths))
    batch.run_batch(program, program.start([0]))
    first, *later = filter(None, lengths)
    assert first < 50 and max(later) <= 6


def test_covariances_are_derived_in_stretches_with_the_same_bits(monkeypatch):
    spec = LARGE | {"model": {"name": "lorenz96", "dim": 6}, "time": {"dt": 0.05, "end": 1}}
    spec |= {"save": ["covariance", "covariance_eigenvalues", "lyapunov_function"]}
    whole, looks = results(spec), []
    monkeypatch.setattr(stretches, "_OPERATIONS", 1)
    monkeypatch.setattr(stretches, "check_interrupt", lambda: looks.append(1))
    assert_same_bits(results(spec), whole)
    assert len(looks) >= 3 * whole.sizes["time"]


@pytest.fixture
def new_layout(monkeypatch, tmp_path):
    monkeypatch.setenv("TWINRUN_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_loaded", {})
    return program_of(small(filter={"name": "none"})).layout


def test_translation_is_abandoned(new_layout, monkeypatch):
    monkeypatch.setattr(backend, "machine_code", lambda *code: pytest.fail("it went on to LLVM"))
    with interruptible(after(20)), pytest.raises(Interrupt):
        compiling.compiled(new_layout)
    assert not compiling.is_compiling()


def test_llvm_is_ended(new_layout, monkeypatch):
    children, start = [], subprocess.Popen
    monkeypatch.setattr(compiling, "_LONG_TEXT", 0)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[-1])

    def check():
        if children:
            raise Interrupt

    with interruptible(check), pytest.raises(Interrupt):
        compiling.compiled(new_layout)
    assert children[0].returncode and not compiling.is_compiled(new_layout)
    with interruptible(lambda: None):
        compiling.compiled(new_layout)
    assert children[1].returncode == 0 and compiling.is_compiled(new_layout)


def test_waiting_for_another_thread_to_compile_is_abandoned(new_layout, monkeypatch):
    monkeypatch.setitem(compiling._locks, (new_layout, compiling.is_checking()), lock := threading.Lock())
    with lock, interruptible(after(0)), pytest.raises(Interrupt):
        compiling.compiled(new_layout)
