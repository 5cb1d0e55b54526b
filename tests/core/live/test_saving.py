"""Saved filters: whole, free of code, and readable by every later release and on any CPU."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import twinrun
from live_problems import CONTINUOUS, DISCRETE, LEVEL, bits
from twinrun.client import functions
from twinrun.core import plugins
from twinrun.core.compiler import WIDTH

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAVED = Path(__file__).with_name("format1")
"""Never to be written again. `later.npz` has what each went on to, in `carried_on`."""


def carried_on(live):
    size = len(live.estimate)
    for n in range(1, 6):
        live.update(0.2 + 0.023 * n, np.resize([1.0, 2.0, 20.0], size) + n / 4)
    smoothed = [] if live.smoothed is None else live.smoothed.smoothed.values.ravel()
    return np.array(
        [*live.estimate, *([] if live.std is None else live.std), live.log_likelihood or 0, *smoothed]
    )


@pytest.mark.parametrize("name", sorted({*DISCRETE, *CONTINUOUS} - {"analysis"}))
def test_a_filter_of_format_1_goes_on_as_it_did(name):
    with np.load(SAVED / "later.npz") as later:
        np.testing.assert_allclose(
            carried_on(twinrun.Filter.load(SAVED / f"{name}.npz")), later[name], rtol=1e-7
        )


def test_it_goes_on_with_the_same_bits_in_a_process_with_other_lanes(tmp_path):
    live = twinrun.Filter(DISCRETE["enkf"])
    live.update(0.105, [1, 2, 20])
    live.save(path := tmp_path / "first")
    code = (
        f"import twinrun; f = twinrun.Filter.load(p := {str(path)!r}); f.update(0.2, [2, 3, 19]); f.save(p)"
    )
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"TWINRUN_LANES": str(12 - WIDTH)}, check=True
    )
    live.update(0.2, [2, 3, 19])
    assert bits(twinrun.Filter.load(path)) == bits(live)


@pytest.fixture
def path(tmp_path):
    live = twinrun.Filter(LEVEL)
    live.update(1, 3)
    live.save(tmp_path / "level")
    return tmp_path / "level"


def rewritten(path, **changes):
    with np.load(path, allow_pickle=False) as saved:
        arrays = {name: each for name, each in (dict(saved) | changes).items() if each is not None}
    with path.open("wb") as file:
        np.savez(file, **arrays)
    return path


def test_the_file_has_named_arrays_and_no_other_file_is_left(path):
    assert [*path.parent.iterdir()] == [path]
    with np.load(path, allow_pickle=False) as saved:
        assert (saved["format"], saved["present/state.filter.estimate"]) == (1, pytest.approx(3 * 101 / 105))


def test_a_cut_or_altered_file_is_refused_or_harmless(path):
    content, expected = path.read_bytes(), bits(twinrun.Filter.load(path))
    rng = np.random.default_rng(0)
    for place in rng.integers(len(content), size=60):
        flipped = content[:place] + bytes([content[place] ^ 1 << rng.integers(8)]) + content[place + 1 :]
        for damaged in content[:place], flipped:
            path.write_bytes(damaged)
            try:
                assert bits(twinrun.Filter.load(path)) == expected
            except twinrun.InputError as error:
                assert str(path) in str(error)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 2}, "from a later twinrun"),
        ({"kind": None}, "is no saved filter"),
        ({"present/state.filter.root": np.ones((2, 2))}, "state.filter.root does not fit"),
        ({"feed/cuts.rows": None}, "cuts.rows does not fit"),
        ({"measurements": np.array(print, object)}, "is damaged"),
    ],
)
def test_a_file_that_does_not_fit(path, changes, cause):
    with pytest.raises(twinrun.InputError, match=cause):
        twinrun.Filter.load(rewritten(path, **changes))


def test_a_place_that_cannot_be_used(path):
    with pytest.raises(twinrun.NotFoundError):
        twinrun.Filter.load(path.with_name("other"))
    with pytest.raises(twinrun.InputError, match="cannot write"):
        twinrun.Filter.load(path).save(path / "inside")


def test_a_stepper_whose_digest_differs_in_each_process_is_taken_by_its_name(tmp_path, monkeypatch):
    def given():
        rule = np.random.default_rng()  # stands for an object of compiled code, which is known only by its id

        def halving(t, x, dt):
            return x / 2 if rule else x

        return twinrun.stepper(halving, 1)

    first = given()
    live = twinrun.Filter(LEVEL | {"model": first})
    live.update(1, [4])
    live.save(tmp_path / "saved.npz")
    second = given()
    assert second != first
    monkeypatch.delitem(plugins.GIVEN, first["function"])
    monkeypatch.delitem(functions._last_digests, first["function"])
    with pytest.warns(match="cannot tell that it is the one"):
        later = twinrun.Filter.load(tmp_path / "saved.npz")
    later.update(3)
    assert later.estimate == live.estimate / 4
