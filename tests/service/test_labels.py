"""Different swept values look different, wherever they are shown."""

import re

import numpy as np
import pytest
import twinrun
from hypothesis import given
from hypothesis import strategies as st
from specs import small
from twinrun.client import tables
from twinrun.core.spec.schema import Range
from twinrun.service.results.statistics.labels import label, labels


def test_a_typed_number_is_never_rounded_and_a_computed_one_no_further_than_tells_it_apart():
    assert labels([1.005, 1.025, 2.0, 1e-7, 1234567.5, 3]) == [
        "1.005",
        "1.025",
        "2",
        "1e-07",
        "1234567.5",
        "3",
    ]
    assert labels([1 / 3, 2 / 3]) == ["0.3333", "0.6667"]
    assert labels([1 + 1e-6 / 3, 1 + 2e-6 / 3]) == ["1", "1.000001"]


@given(st.lists(st.floats(allow_nan=False) | st.text("ab", max_size=30), unique=True), st.integers(9, 24))
def test_different_values_have_different_labels(values, most):
    assert len({*labels(values, most)}) == len(values)


def test_long_lists_keep_the_part_in_which_they_differ():
    first, second = labels([[*range(10), n, *range(10)] for n in (77, 88)], 24)
    assert "77" in first and "88" in second and len(first) <= 24


@pytest.mark.parametrize("ends", [(1, 1.001), (1.001, 1)])
def test_the_values_of_a_fine_range_are_told_apart_by_their_neighbours_alone(ends):
    values = Range(start=ends[0], stop=ends[1], num=98, log=True)
    assert len({label(values[n], values.around(values[n])) for n in range(98)}) == 98


def test_the_sentence_the_table_the_legend_and_the_report_show_the_typed_values(capsys, tmp_path):
    gains = [10.00005, 10.00025]
    result = twinrun.run(small(sweep={"filter.gain": gains}))
    document = result.statistics()
    best = gains[np.argmin([point["rank"] for point in document["points"]])]
    assert f"filter.gain = {best}," in document["answer"]
    tables.statistics(document)
    printed = capsys.readouterr().out
    report = result.report(tmp_path / "a.html").read_text()
    legend = [text.get_text() for text in result.plot("error").legends[0].texts]
    for n, gain in enumerate(gains):
        assert re.search(rf"^{n} +{gain} ", printed, re.M)
        assert f"<td>{gain}</td>" in report
        assert legend[n].startswith(f"gain = {gain}")
