import json

import pytest
from processes import cli
from twinrun.client import papers
from twinrun.client.cli.reproduce import reproduce
from twinrun.client.papers.claims import Claim, Figure, number, power_of_ten
from twinrun.core.errors import ExperimentError
from twinrun.core.spec.presets import DESCRIPTIONS

QUICK = ["frank2018-fig5-as-printed", "law2014-fig2", "law2014-fig4", "gurumoorthy2017", "zhuk2019-fig1"]
QUICK += ["zhuk2019-bounds", "zhuk2021-basin", "zhuk2021-fig2", "sakov2012"]
QUICK += ["frank2018-six-modes"]


def test_every_preset_is_judged():
    assert list(papers.FIGURES) == list(DESCRIPTIONS)


def test_some_experiments_of_each_paper(tmp_path):
    run = cli("reproduce", *QUICK, "--json", cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    rows = json.loads(run.stdout)
    assert {row["verdict"] for row in rows} == {"reproduced", "not reproduced"}
    ever, staying = (row["measured"] for row in rows if row["preset"] == "frank2018-six-modes")
    assert 100 > ever > staying > 1  # on the paper's one truth, a single member ends below the tolerance
    assert {path.stem for path in tmp_path.glob("figures/*.png")} == {row["preset"] for row in rows}


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (Claim("", power_of_ten(-5), 4e-8, 1e-10, 1e-4), "not reproduced"),
        (Claim("", power_of_ten(-5), 2e-6, 1e-10, 1e-4), "agrees in kind"),
        (Claim("", number(1e-14), 2.7e-5, high=2e-3), "not reproduced"),
        (Claim("", power_of_ten(-5), 5e-6, 1e-10, 1e-4), "reproduced"),
        (Claim("", number(1 / 3), 0.07, high=1), "agrees in kind"),
        (Claim("", number(0.02), 0.04, high=1), "agrees in kind"),
        (Claim("", number(-0.01), 0.01, high=1), "not reproduced"),
        (Claim("", number(80), 92, 72, 100), "reproduced"),
        (Claim("", number(80), 70, 72, 100), "OUT OF BAND"),
        (Claim("", number(80), None), "OUT OF BAND"),
        (Claim("", number(1), 6, 1, holds=False), "not reproduced"),
    ],
)
def test_the_verdict_follows_the_distance_from_the_papers_number(claim, verdict):
    assert claim.verdict == verdict


def test_a_result_out_of_its_band_fails(tmp_path, monkeypatch, capsys):
    def impossible(result):
        yield Claim("first error", "negative", float(result.dataset.error[0, 0, 0]), high=0)

    monkeypatch.setitem(papers.FIGURES, "frank2018-fig3", Figure(impossible))
    with pytest.raises(ExperimentError, match="1 of 1"):
        reproduce(["frank2018-fig3"], tmp_path)
    assert "OUT OF BAND" in capsys.readouterr().out
