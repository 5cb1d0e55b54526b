"""Arrays' names are folders' names, on disks that fold case and Unicode forms too."""

import shutil
import unicodedata

import pytest
import twinrun
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from specs import csv, refusal
from twinrun.client import verifying
from twinrun.worker.store import names

pytestmark = pytest.mark.filterwarnings("ignore:search.over")

UPPER, LOWER = "model.parameters.K", "model.parameters.k"
BASE = {
    "model": {"name": "equations", "equations": {"x": "K - k * x"}, "parameters": {"K": 1, "k": 1}},
    "observations": {"interval": 0.1, "noise_std": 1},
    "filter": {"name": "kalman"},
    "ensemble": {"members": 2, "initial": [1], "initial_std": 1},
    "time": {"dt": 0.1, "end": 1},
}
SWEEP = BASE | {"sweep": {LOWER: [1, 2], UPPER: [30, 40]}}
SEARCH = BASE | {
    "search": {"over": {LOWER: {"low": 1, "high": 2}, UPPER: {"low": 30, "high": 40}}, "budget": 200}
}
DISKS = [
    lambda name: unicodedata.normalize("NFD", name).casefold(),
    lambda name: unicodedata.normalize("NFKC", name).lower(),
    lambda name: name.upper().rstrip(". "),
]
# With the Kelvin, ohm, micro and Angstrom signs, a final sigma, a dotless i, a ligature and a joiner.
LETTERS = (
    "kK\u212a\u03a9\u03c9\u2126\u00b5\u03bc\u00c5\u212bA\u030a\u03c3\u03c2iI\u0131\ufb01f\u00dfs\u200d~2_ ./:"
)


@given(st.sets(st.text(LETTERS, max_size=2).map("p".__add__), max_size=40))
def test_no_disk_takes_two_names_for_one(paths):
    stored_as = names.portable(paths)
    assert stored_as.keys() == paths
    assert not set("".join(stored_as.values())) & set(" /:\u200d")
    for disk in DISKS:
        assert len(set(map(disk, stored_as.values()))) == len(paths)


def test_a_name_that_needs_no_other_is_kept():
    paths = ["model.parameters.\u03c1", "ensemble.initial[0]", "a_b", UPPER]
    assert names.portable([*paths, "a b"]) == {path: path for path in paths} | {"a b": "a_b~2"}


def test_long_names_fit_a_disk():
    stored_as = set(names.portable("\u03c1" * 200 + end for end in "ab").values())
    assert len(stored_as) == 2 and all(len(name.encode()) < 255 for name in stored_as)


def on_a_blind_disk(store, copy):
    """A copy in which folders whose names differ only in case are one folder."""
    first = {}
    for entry in sorted(store.iterdir()):
        target = first.setdefault(entry.name.lower(), copy / entry.name)
        if entry.is_dir():
            shutil.copytree(entry, target, dirs_exist_ok=True)
        if target.name != entry.name and not (copy / entry.name).exists():
            (copy / entry.name).symlink_to(target)
    shutil.copy(store / "zarr.json", copy)
    return copy


def check_values(dataset):
    assert (dataset[LOWER] <= 2).all() and (dataset[UPPER] >= 30).all()


@pytest.mark.parametrize("spec", [SWEEP, SEARCH], ids=["sweep", "search"])
def test_paths_that_differ_in_case_survive_a_disk_that_ignores_it(spec, tmp_path):
    result = twinrun.run(spec, tmp_path / "a.zarr")
    copy = on_a_blind_disk(tmp_path / "a.zarr", tmp_path / "b.zarr")
    check_values(twinrun.open(copy).dataset)
    assert twinrun.open(copy).dataset.identical(result.dataset)
    assert twinrun.run(spec, copy).statistics() == result.statistics()
    assert xr.open_zarr(copy)[f"{LOWER}~2"].attrs["path"] == LOWER
    if spec is SWEEP:
        assert result.grid().sel({LOWER: 2, UPPER: 30})["point"] == 2


@pytest.mark.parametrize("spec", [SWEEP, SEARCH], ids=["sweep", "search"])
def test_an_earlier_store_opens_and_is_mended_where_its_names_merged(spec, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(names, "portable", lambda paths: {path: path for path in paths})
        twinrun.run(spec, tmp_path / "a.zarr")
    whole = twinrun.open(tmp_path / "a.zarr").dataset.load()
    check_values(whole)
    copy = on_a_blind_disk(tmp_path / "a.zarr", tmp_path / "b.zarr")
    with pytest.raises(twinrun.ConflictError, match=r"in one folder.*--repair"):
        twinrun.open(copy).dataset[UPPER].load()
    verifying.repair(str(copy), 1, None)
    assert twinrun.open(copy).dataset.equals(whole)
    assert not verifying.verify(str(copy))["damage"]


def test_a_path_may_have_any_letters(tmp_path):
    path = "model.parameters.flow in m3/s?"
    stepper = twinrun.stepper(lambda t, x, dt, **parameters: x / 2, 1, parameters={path[17:]: 1})
    twinrun.run(BASE | {"model": stepper, "sweep": {path: [2, 3]}}, tmp_path / "a.zarr")
    assert twinrun.open(tmp_path / "a.zarr").dataset.coords[path].values.tolist() == [2, 3]


def test_a_swept_section_cannot_replace_the_stores_copy_of_the_inputs(tmp_path):
    inputs = {"columns": ["K"], "data": csv(tmp_path, time=[0, 1], K=[1, 2])}
    model = BASE["model"] | {"parameters": {"k": 1}}
    sweep = {"inputs": [inputs, inputs | {"between": "linear"}]}
    assert "would hide" in refusal(BASE | {"model": model, "inputs": inputs, "sweep": sweep})
