"""A refusal names every mistake that it can, each at the place where the user made it."""

import pickle
import re

import pytest
import twinrun
from processes import ROOT
from specs import small
from twinrun.core.spec.reading import parse, read


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("text", "lines", "cause"),
    [
        ("a: {b: 1\nc: 2", [1], "add }"),
        ("a: {b: 1 # }\n\n# x\nc: {d: 2}", [1], "add }"),
        ("a: {b: 1,\nc: {d: 1}\ne: 2", [1], "add }"),
        ("a:\n  b: {c: {d: 1}\n  e: 2", [2], "add }"),
        ("a: [1,\n  2\nb: 1", [1], "add ]"),
        ("z: 1\na: {b: [1, 2}\nc: 1", [2], "add ]"),
        ("z: 1\na: {b: 1", [2], "add }"),
        ("a: {b: 1}}\nc: 1", [1], "expected key"),
        ("a:\n  b 1\n  c: 2", [2], "colon"),
        ("a:\n  b 1 # why\n  c: 2", [2], "colon"),
        ("a:\n  b:1\n  c: 2", [2], "colon"),
        ("a:\n  z: 1\n  b 1\n\n  c: 2", [3], "colon"),
        ("a\n  b: 1", [1], "colon"),
        ("z: 1\na {b: 1, d: 2}\nc: 1", [2], "lacks its colon"),
        ("a:\n  - b 1\n    c: 2", [2], "colon"),
        ("z: 1\na {\n  b: 1, c: 2\n}", [2], "colon"),
        ("a:\n  b: 1\n   c: 2", [3], "indented"),
        ("a:\n    b: 1\n  c: 2", [3], "expected key"),
        ('a: "x\nb: "y"\nc: 1', [1], "quotation mark"),
        ('z: 1\na: "x\nb: 1', [2], "quotation mark"),
        ("a: 1\nb: *x", [2], "undefined alias"),
        ("a:\n\tb: 1", [2], "a tab"),
        ('{\n "a": {"b": 1,\n "c": {"d": 1},\n "e": 2\n}', [2], "add }"),
        ('{\n "a": {\n  "b": 1\n "c": 2\n}', [2], "add }"),
        ('{\n "a": 1\n "b": 2\n}', [2], "comma"),
        ('{\n"a": {"c": 1}\n"b": 2\n}', [2], "comma"),
        ('{\n "a": 1,\n "b" 2\n}', [3], "colon"),
        ("a: {b: 1\nc:\n  d: 1\n  e 2\n  f: [1, 2\ng\n  h: 1", [1, 4, 5, 6], "add }"),
    ],
)
def test_a_syntax_error_is_at_the_line_of_the_mistake(text, lines, cause, ending):
    with pytest.raises(twinrun.SpecError, match=re.escape(cause)) as caught:
        parse(f"# größe 🌊🌊🌊 {{\n{text}\n".replace("\n", ending), "yaml")
    assert [int(line) - 1 for line in re.findall(r"\(line (\d+)", str(caught.value))] == lines


@pytest.mark.parametrize(
    ("changes", "sources"),
    [
        (
            {"sweep": {"filter.gain": [1, -1, 2, "x"], "ensemble.seed": [0, 0.5]}},
            "sweep.filter.gain.1 sweep.filter.gain.3 sweep.ensemble.seed.1",
        ),
        ({"sweep": {"filter.gain": [1, 2], "model.dim": [18, 4, 20]}}, "sweep.model.dim.1"),
        ({"sweep": {"time.dt": [0.01, 0.04]}, "time__save_every": 0.1}, "sweep.time.dt.1"),
        ({"cases": {"a": {"filter.gain": 1}, "b": {"model.dim": 20}}, "filter__gain": -1}, "filter.gain"),
        ({"sweep": {"filter.gian": [1, 2, 3]}}, "sweep.filter.gian"),
        ({"sweep": {"filter.gain": [1, 2, 3]}, "time__dt": -1}, "time.dt"),
        ({"sweep": {"filter.gain": {"start": -1, "stop": 5, "num": 4}}}, "sweep.filter.gain.start"),
        ({"sweep": {"filter": [{"name": "none"}, {"name": "none", "x": 1}]}}, "sweep.filter.1.x"),
        (
            {"cases": {"a": {}, "b": {"filter.gain": -1}, "c.1": {"time": {"dt": 0, "end": 1}}}},
            "cases.b.filter.gain cases.c.1.time.dt",
        ),
        (
            {
                "ensembel": {},
                "name": 1,
                "filter__gian": 1,
                "time__dt": "x",
                "sweep": {"filtr.gain": [1], "model.dim": [18, -1], "truth.spinup": []},
            },
            "ensembel name filter.gian time.dt sweep.filtr.gain sweep.model.dim.1 sweep.truth.spinup",
        ),
        (
            {"search": {"over": {"filter.gian": {"low": 1, "high": 2}}}, "time__dt": "x"},
            "search.over.filter.gian time.dt",
        ),
        (
            {"time__save_every": 0.015, "observations__operator": {"kind": "components", "indices": [99]}},
            "time.save_every observations.operator.indices",
        ),
        ({"time__burn_in": 1e6, "truth__initial": [1, 2]}, "time.burn_in truth.initial"),
    ],
)
def test_all_problems_come_at_once_each_with_its_source(changes, sources):
    with pytest.raises(twinrun.SpecError) as caught:
        twinrun.validate(small(**changes))
    error = pickle.loads(pickle.dumps(caught.value))
    assert sorted(map(error.source, error.problems)) == sorted(sources.split())


def test_one_mistake_in_an_example_brings_no_false_ones():
    for path in ROOT.glob("examples/*.yaml"):
        with pytest.raises(twinrun.SpecError) as caught:
            twinrun.validate(read(path) | {"nmae": "x"})
        assert len(caught.value.problems) == 1, path
