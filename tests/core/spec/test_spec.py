import json
from functools import cache

import pytest
import twinrun
from hypothesis import given, settings
from hypothesis import strategies as st
from specs import changed, small
from twinrun.core.spec.presets import DESCRIPTIONS

TEXT = """\
name: café
model: {name: lorenz96, dim: 18}
filter: {name: none}
time: {dt: 1e-2, end: 010}
tolerances: [1e-7]
"""


@pytest.mark.parametrize(
    ("changes", "field", "remedy"),
    [
        ({"filter__gian": 1}, "filter.gian", "did you mean gain?"),
        ({"ensembel": {}}, "ensembel", "did you mean ensemble?"),
        ({"model__name": "lorenz69"}, "model.name", "did you mean lorenz96?"),
        ({"truth__initial": [1, 2]}, "truth.initial", "give 18"),
        (
            {"observations__operator": {"kind": "matrix", "rows": [[1, 2]]}},
            "observations.operator.rows",
            "of 18",
        ),
        ({"observations__noise_covariance": [[1]]}, "observations.noise_covariance", "give 8 rows of 8"),
        ({"filter__gain": float("nan")}, "filter.gain", "give a finite number"),
        ({"filter__gain": True}, "filter.gain", "must be a number"),
        ({"time__dt": 0.1, "time__save_every": 0.25}, "time.save_every", "use 0.2 or 0.3"),
        ({"sweep": {"observations.operator.count": [8, 19]}}, "observations.operator.count", "at point 1"),
        ({"sweep": {"filter.gian": [1]}}, "filter.gian", "did you mean gain?"),
        ({"sweep": {"time": [{"dt": 0.1, "end": 1}]}}, "sweep.time", "use cases"),
        ({"filter": {"name": "climatology", "climatology_time": 1e11}}, "filter.climatology_time", "steps"),
        ({"sweep": {"filter.gain": []}}, "sweep.filter.gain", "at least one"),
        ({"sweep": {"ensemble.members": [1, 2]}}, "ensemble.members", "the same at every point"),
        ({"filter": {"name": "none"}, "save": ["basis"]}, "save", "tangent_splitting"),
        ({"filter__directions": 19}, "filter.directions", "use 1 to 18"),
    ],
)
def test_a_bad_spec_names_the_field_and_the_remedy(changes, field, remedy):
    with pytest.raises(twinrun.SpecError) as caught:
        twinrun.validate(small(**changes))
    assert caught.value.problems[0].field == field
    assert remedy in caught.value.problems[0].message


def test_a_multiple_of_dt_is_judged_with_a_rounding_allowance():
    assert twinrun.validate(small(time={"dt": 0.1, "end": 0.9, "save_every": 0.3}))["runs"] == 8


@pytest.mark.parametrize("name", DESCRIPTIONS)
def test_a_resolved_preset_resolves_to_itself(name):
    text = json.dumps(resolved(name))
    assert json.dumps(twinrun.validate(json.loads(text))["spec"]) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "spec.YML").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    spec = twinrun.validate(tmp_path / "spec.YML")["spec"]
    assert (spec["name"], spec["tolerances"], spec["time"]["dt"], spec["time"]["end"]) == (
        "café",
        [1e-7],
        0.01,
        10,
    )


def test_a_code_page_that_cannot_be_told_gets_a_message(tmp_path):
    (tmp_path / "spec.yaml").write_bytes(TEXT.replace("café", "фильтр").encode("cp1251"))
    with pytest.raises(twinrun.SpecError, match=r"line 1 .*save the file as UTF-8"):
        twinrun.validate(tmp_path / "spec.yaml")


def test_toml_is_read(tmp_path):
    (tmp_path / "a.toml").write_text(
        'model.name = "lorenz96"\nfilter.name = "none"\ntime = {dt = 0.1, end = 1}'
    )
    assert twinrun.validate(tmp_path / "a.toml")["spec"]["model"]["dim"] == 40


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", TEXT + "name: again", r"'name' appears twice.*line 6"),
        ("a.json", '{"name": "a", "name": "b"}', "appears twice"),
        ("a.toml", "name = 1\nname = 2\n", "line 2"),
        ("a.yaml", "name: !!python/object/apply:os.getpid []", "not valid YAML"),
        ("a.yaml", "", "a spec is a mapping"),
    ],
)
def test_a_broken_file_gets_a_message(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(twinrun.SpecError, match=message):
        twinrun.validate(tmp_path / name)


def paths(node, prefix=""):
    for key, value in node.items():
        yield prefix + key
        if isinstance(value, dict) and key not in ("sweep", "cases"):
            yield from paths(value, f"{prefix}{key}.")


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.integers(0, 20)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=6,
)


@cache
def resolved(name):
    return twinrun.validate(name)["spec"]


@settings(max_examples=1500)
@given(st.sampled_from(list(DESCRIPTIONS)), st.data())
def test_any_value_anywhere_is_accepted_or_explained(name, data):
    spec = resolved(name)
    path = data.draw(st.sampled_from(list(paths(spec))))
    try:
        document = twinrun.validate(changed(spec, **{path: data.draw(VALUES)}))
    except twinrun.SpecError as error:
        assert all(problem.field and problem.message for problem in error.problems)
    else:
        assert json.dumps(document, allow_nan=False)
