"""A program binds other numbers, and a state is saved, loaded and advanced."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from problems import oscillator
from processes import ROOT
from specs import changed, csv, program_of, small, with_analysis
from twinrun.core.engine.program import Program
from twinrun.core.engine.sharing_cores import on_cores, share_out
from twinrun.core.engine.state import State, fields_of
from twinrun.core.errors import InputError
from twinrun.core.filters.states import FilterState
from twinrun.core.spec.catalog import catalog
from twinrun.core.spec.experiment import Experiment
from twinrun.core.tracing import UntraceableError

DISCRETE = {
    "model": {"name": "lorenz63"},
    "truth": {"spinup": 0.05},
    "observations": {"interval": 0.04, "noise_std": 1},
    "ensemble": {"members": 5, "initial_std": 1},
    "time": {"dt": 0.01, "end": 0.24},
}
CONTINUOUS = changed(
    DISCRETE, observations={"noise_std": 1}, time={"dt": 0.001, "end": 0.024, "save_every": 0.004}
)
CLIMATE = {"climatology_time": 10}
FILTERS = [
    changed(DISCRETE, filter=filter)
    for filter in [
        {"name": "none"},
        {"name": "kalman", "lag": 2, "model_covariance": 0.1},
        {"name": "kalman_aus", "directions": 2},
        {"name": "unscented"},
        {"name": "enkf", "particles": 5, "update": "perturbed", "rotate": True},
        {"name": "iterative_enkf", "particles": 5, "lag": 2},
        {"name": "particle", "particles": 20},
        {"name": "var3d", "background_covariance": 1},
        {"name": "var4d", "background_covariance": 1, "lag": 2},
        {"name": "climatology", **CLIMATE},
        {"name": "optimal_interpolation", **CLIMATE},
    ]
] + [
    changed(CONTINUOUS, filter={"name": "tangent_splitting"}),
    changed(CONTINUOUS, filter={"name": "luenberger"}),
    changed(CONTINUOUS, filter={"name": "extended_kalman_bucy"}),
    changed(CONTINUOUS, filter={"name": "bilinear_riccati"}, model={"name": "burgers", "dim": 4}),
]

# It goes on from each saved state of each spec, and saves what it records and where it ends.
GO_ON = """
import json, sys
from pathlib import Path
import numpy as np
from specs import program_of, with_analysis

for folder in Path(sys.argv[1]).iterdir():
    spec = json.loads((folder / "spec.json").read_text())
    program = program_of(with_analysis(spec) if "filter" not in spec else spec)
    for path in sorted(folder.glob("*.state")):
        state = program.load(path)
        np.save(path.with_suffix(".npy"), program.advance(state, int(program.saves[-1])))
        state.save(path.with_suffix(".end"))
"""


def test_a_run_saved_at_any_step_ends_with_the_same_bits_in_a_new_process(tmp_path):
    specs, expected = [*FILTERS, DISCRETE], {}
    programs = [program_of(spec) for spec in FILTERS] + [program_of(with_analysis(DISCRETE))]
    assert {each.point.filter.name for each in programs} == {each["name"] for each in catalog()["filters"]}
    for spec, program in zip(specs, programs, strict=True):
        (folder := tmp_path / program.point.filter.name).mkdir()
        (folder / "spec.json").write_text(json.dumps(spec))
        unbroken, state = program.start(range(5)), program.start(range(5))
        recorded = program.advance(unbroken, 24)
        assert np.isfinite(recorded[:, :, 0]).all()
        for tick in range(state.tick, 25):
            program.advance(state, tick)
            state.save(path := folder / f"{tick}.state")
            expected[path] = program, recorded[:, program.saves > tick], unbroken
    subprocess.run([sys.executable, "-c", GO_ON, tmp_path], cwd=ROOT / "tests", check=True)
    for path, (program, recorded, unbroken) in expected.items():
        assert np.load(path.with_suffix(".npy")).tobytes() == recorded.tobytes(), path
        assert program.load(path.with_suffix(".end")).records.tobytes() == unbroken.records.tobytes(), path


def test_a_state_goes_on_with_measurements_that_came_after_it_was_saved(tmp_path):
    times, values = np.array([0.1, 0.25, 0.3, 0.55, 0.6, 0.85, 1]), np.sin(np.arange(14.0)).reshape(2, 7)

    def program(rows):
        data = csv(tmp_path, f"{rows}.csv", t=times[:rows], x=values[0, :rows], y=values[1, :rows])
        spec = changed(oscillator(tmp_path), observations__data=data, time__dt=0.1, time__end=1)
        return program_of(spec)

    early, whole = program(4), program(7)
    unbroken, state = whole.start([0]), early.start([0])
    whole.advance(unbroken, int(whole.saves[-1]))
    early.advance(state, int(early.saves[4]))
    state.save(tmp_path / "early.state")
    whole.advance(resumed := whole.load(tmp_path / "early.state"), unbroken.tick)
    early.advance(state, unbroken.tick, whole.data)
    for each in (resumed, state):
        assert each["state.filter.root"].tobytes() == unbroken["state.filter.root"].tobytes()
        assert each[FilterState.estimate].tobytes() == unbroken["state.filter.estimate"].tobytes()


def test_a_copy_is_independent_and_no_state_goes_back():
    program = program_of(FILTERS[1])
    program.advance(state := program.start(range(5)), 6)
    before = state.records.copy()
    program.advance(copy := state.copy(), 9)
    assert (state.tick, copy.tick) == (6, 9) and state.records.tobytes() == before.tobytes()
    assert (copy[FilterState.estimate] != state[FilterState.estimate]).all()
    with pytest.raises(ValueError, match="cannot go back"):
        program.advance(copy, 8)


def test_the_named_fields_cover_a_record_once():
    layout = program_of(FILTERS[5]).layout
    positions = np.concatenate([each.ravel() for each in fields_of(layout).values()])
    assert sorted(positions) == [*range(layout.size)]


def test_a_file_that_is_damaged_or_of_another_filter_is_refused(tmp_path):
    program = program_of(FILTERS[1])
    program.start([0]).save(path := tmp_path / "a.state")
    with pytest.raises(InputError, match="another model, filter or size"):
        State.load(path, program_of(FILTERS[3]).layout)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        program.load(path)


def paths_to_floats(node, path=()):
    if isinstance(node, float):
        yield ".".join(path)
    entries = enumerate(node) if isinstance(node, list) else node.items() if isinstance(node, dict) else ()
    for key, entry in entries:
        yield from paths_to_floats(entry, (*path, str(key)))


RICH = changed(
    DISCRETE,
    model={"name": "equations", "equations": {"x": "a * y", "y": "-b * x^3"}, "parameters": {"a": 1, "b": 2}},
    truth={"initial": [1, 2], "noise_std": [0.1, 0.2]},
    observations={"interval": 0.04, "noise_covariance": [0.5, 2], "noise_kind": "white"},
    ensemble__initial={"kind": "uniform", "low": -1, "high": [1, 2]},
    filter={"name": "kalman", "gate": 4, "estimate": {"b": {"guess": 1, "variance": 2, "drift": 0.1}}},
)
MANY = changed(DISCRETE, model={"name": "lorenz96", "dim": 41}, filter={"name": "enkf", "inflation": 1.1})
USUAL = (".noise_std", ".initial_std", ".inflation", ".gain", ".forcing", ".rho", ".parameters.a", ".guess")
USUAL += (".model_covariance", ".noise_covariance.1", ".initial.0")


@pytest.mark.parametrize("spec", [*FILTERS, RICH, MANY], ids=lambda spec: spec["filter"]["name"])
def test_binding_any_number_gives_the_bits_of_a_program_made_for_it(spec):
    experiment, random = Experiment(spec), np.random.default_rng(0)
    plain = program_of(spec)
    variables, untraced = plain.recording.variables, []
    for path in paths_to_floats(plain.point.sections.model_dump()):
        if path.startswith(("time", "diagnostics")):
            continue
        try:
            program = Program(plain.point, variables, plain.times, [path])
        except UntraceableError:
            untraced.append(path)
            continue
        numbers = (program.numbers or 1) * random.uniform(0.5, 1, (5, 1))
        bound, _ = program.bind(np.vstack([program.numbers, numbers]))
        records = bound.start([3] * len(bound.numbers), np.arange(len(bound.numbers))).records
        for (number,), record in zip(bound.numbers.tolist(), records, strict=True):
            made = Program(experiment.setting(0, {path: number}), variables, plain.times)
            assert made.layout is bound.layout and made.start([3]).records.tobytes() == record.tobytes(), path
    if spec["filter"]["name"] in ("kalman", "unscented", "enkf", "particle", "tangent_splitting"):
        assert not [path for path in untraced if path.endswith(USUAL)]


def test_a_number_that_needs_another_kernel_is_not_bound():
    plain = program_of(FILTERS[1])
    program = Program(plain.point, plain.recording.variables, plain.times, ["filter.model_covariance"])
    bound, suits = program.bind(np.array([[0.3], [0.0], [-1.0], [7.0]]))
    assert suits.tolist() == [True, False, False, True] and bound.point_at(1).filter.model_covariance == 7


def test_a_large_record_starts_as_a_small_one_does(monkeypatch):
    """It is then written without a template, and from one number for an array of equal ones."""
    spec = small(ensemble__initial_std=0.5, observations__noise_std=0.1)
    expected = program_of(spec).start([2, 5]).lanes
    monkeypatch.setattr("twinrun.core.engine.program._SMALL_RECORD", 0)
    monkeypatch.setattr("twinrun.core.compiler.records._LONG", 2)
    assert program_of(spec).start([2, 5]).lanes.tobytes() == expected.tobytes()


def test_groups_of_lanes_have_the_same_bits_on_several_cores():
    program = program_of(FILTERS[1])
    one, several = program.start(range(4001)), program.start(range(4001))
    expected = program.advance(one, program.saves[-1])
    with on_cores(3):
        found = program.advance(several, program.saves[-1])
        assert any(thread.name.startswith("twinrun-groups") for thread in threading.enumerate())
    assert found.tobytes() == expected.tobytes()
    assert several.lanes.tobytes() == one.lanes.tobytes()


def test_a_fault_on_another_core_is_raised():
    def advance(groups):
        if groups.start == 0:
            raise InputError("in the first part")

    with on_cores(2), pytest.raises(InputError, match="first part"):
        share_out(advance, 5, 1.0)
