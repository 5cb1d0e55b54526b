"""`twinrun filter`."""

import json
import subprocess

import pytest
import twinrun
from live_problems import DISCRETE, LEVEL
from processes import BIN
from specs import changed
from twinrun.client.piping import pipe, resumed

KALMAN = DISCRETE["kalman"]


def line_of(live):
    return ",".join(map(repr, [live.time, *live.estimate.tolist(), *live.std.tolist()])) + "\n"


def test_it_answers_each_row_at_once_and_goes_on_after_a_kill(tmp_path):
    (tmp_path / "spec.json").write_text(json.dumps(KALMAN))
    command = [BIN / "twinrun", "filter", "spec.json", "--state", "state.npz"]
    live, pipes = twinrun.Filter(KALMAN), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    first = "z,time,x\n20,0.05,1\n"
    with subprocess.Popen(command, cwd=tmp_path, text=True, bufsize=1, **pipes) as process:
        process.stdin.write(first)
        assert process.stdout.readline() == "time,x,y,z,x_std,y_std,z_std\n"
        live.update(0.05, {"x": 1, "z": 20})
        assert process.stdout.readline() == line_of(live)
        process.kill()
    rest = "oops,0.06,1\n1,2\n19,0.1,\n19,0.07,1\n"
    done = subprocess.run(command, cwd=tmp_path, input=first + rest, capture_output=True, text=True)
    live.update(0.1, {"z": 19})
    assert (done.returncode, done.stdout.splitlines(True)[1:]) == (2, [line_of(live)])
    for words in (
        "up to t = 0.05 are skipped",
        "line 3 is left out: 'oops'",
        "line 4 ",
        "line 6 ",
        "3 of the rows",
    ):
        assert words in done.stderr
    with pytest.raises(twinrun.InputError, match="another spec"):
        resumed(tmp_path / "spec.json", {"filter.gate": 4}, tmp_path / "state.npz")


@pytest.mark.parametrize(
    ("text", "format"),
    [
        ("2,1.5\n3,\n", {}),
        ("# a note\n\n2   1.5\r\n3 NA\r\n", {}),
        ("\ufefft;level\n2;1,5\n3;-999\n", {"decimal": ",", "missing": [-999]}),
        ("who\twhen\tlevel\nme\t2\t1.5\nme\t3\t\n", {"ignore": ["who"], "time_column": "when"}),
        ("date,level\n2024-01-03,1.5\n2024-01-04,\n", {"origin": "2024-01-01", "time_unit": "day"}),
    ],
)
def test_ways_to_write_the_rows(text, format, capsys):
    live = twinrun.Filter(LEVEL, overrides={"observations.format": format})
    expected = live.copy()
    assert not pipe(live, text.encode().splitlines(True), None)
    expected.update(2, [1.5])
    expected.update(3)
    assert capsys.readouterr().out.splitlines(True)[2:] == [line_of(expected)]


def test_dates_with_no_origin_end_it_at_once_and_a_best_spec_has_one(tmp_path, capsys):
    rows = "month,level\n2023-11,1\n2023-12,3\n2024-02,2\n"
    (tmp_path / "rows.csv").write_text(rows)
    spec = changed(
        LEVEL, observations__data=str(tmp_path / "rows.csv"), observations__format={"time_unit": "month"}
    )
    with pytest.raises(twinrun.SpecError, match="such as 2023-11-01"):
        pipe(twinrun.Filter(spec), rows.encode().splitlines(True), None)
    assert not capsys.readouterr().err
    result = twinrun.run(spec)
    live = twinrun.Filter(result.best_spec())
    assert not pipe(live, rows.encode().splitlines(True), None)
    assert (live.time, live.log_likelihood) == (3, result.dataset.log_likelihood.values.item())
