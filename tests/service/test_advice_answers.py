"""Advice is answered by its verdict, and follows the model from where the spec starts it."""

import numpy as np
import pytest
import scipy
import twinrun
from processes import ROOT
from specs import outbreak
from twinrun.client import advice_table
from twinrun.core.spec.experiment import Experiment
from twinrun.service.results.advice import advice_spec
from twinrun.service.results.report import as_report
from twinrun.service.results.results import Results


def advised(spec):
    return twinrun.run(advice_spec(Experiment(spec)))


def test_an_outbreak_stays_positive_and_is_said_to_come_to_rest():
    (point,) = twinrun.advise(outbreak())["points"]
    spared = scipy.optimize.brentq(lambda s: np.log(s / 762) - 1.7 / 0.45 * (s / 763 - 1), 1, 200)
    assert point["lyapunov_exponents"] == pytest.approx([0, 1.7 * spared / 763 - 0.45], abs=1e-4)
    assert (point["verdict"], point["rest_time"], point["warnings"]) == ("marginal", 30, [])
    assert (point["proposal"]["names"], point["proposal"]["converged"]) == (["S"], 100)


def test_advice_on_measurements_starts_from_the_first_estimate():
    (point,) = twinrun.advise(ROOT / "examples/influenza.yaml", check=False)["points"]
    spared = scipy.optimize.brentq(lambda s: np.log(s / 762) - 1.7266 / 0.5411 * (s / 763 - 1), 1, 200)
    assert point["lyapunov_exponents"][1] == pytest.approx(1.7266 * spared / 763 - 0.5411, abs=1e-4)


def test_a_field_that_is_nowhere_negative_starts_so():
    model = {"name": "equations", "grid": {"x": {"points": 16, "length": 6}}, "stencil": {"u": "u*(1 - u)"}}
    for initial in ("max(sin(x), 0)", {"u": "max(sin(x), 0)"}, [0.0] * 15 + [1.0]):
        spec = outbreak(model=model, truth={"initial": initial})
        point = Experiment(advice_spec(Experiment(spec))).point(0)
        centre, std = point.true_initial.centre_and_scale(point.model.components, "")
        assert std.any() and (centre >= 10 * std).all()


def test_the_answer_the_command_and_the_report_have_the_verdict_and_no_score(capsys):
    result = advised(outbreak(sweep={"observations.operator.indices": [[0], [1]]}))
    document, results = result.statistics(), Results.of_store(result._store)
    advice_table.statistics_or_advice(document)
    assert results.answer()["plots"] == ["spectrum"]
    assert "rank" not in result.table() and not any("rmse" in name for name in result.table())
    printed, report = capsys.readouterr().out, as_report(results)
    for text in (document["answer"], results.answer()["answer"], result._repr_html_(), printed, report):
        assert "Detectable: yes" in text and "Detectable: marginal" in text
        assert "rmse" not in text and "lost the truth" not in text
    assert "observe S (component 0)" in printed and "observe S (component 0)" in report


def test_runs_that_all_blow_up_are_the_answer_and_no_key_is_said_to_be_unset():
    answer = advised(outbreak(truth={"initial": [762, -1]})).statistics()["answer"]
    assert answer.startswith("There is no advice") and "blew up" in answer and "set truth" not in answer
