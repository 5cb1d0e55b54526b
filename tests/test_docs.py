"""The manual's tables are current, its links lead somewhere, and what it shows runs."""

import math
import os
import re
import runpy
import shutil
import subprocess
import sys

import pytest
import twinrun
from processes import BIN, ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
LONG = ("http-api.md", "measurements.md", "store.md", "search.md", "python.md")
LONG += ("fields.md", "live.md", "data-files.md", "programs.md", "restarts.md")


def test_the_reference_tables_are_current():
    for page, text in runpy.run_path(str(ROOT / "docs/tables.py"))["rewritten"]().items():
        assert page.read_text("utf-8") == text, "run docs/tables.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        content = (page.parent / target if target else page).read_bytes().decode(errors="ignore")
        headings = re.findall(r"(?m)^#+ (.*)", content)
        anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
        assert not anchor or anchor in anchors, anchor


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in LONG))
        for page in PAGES
        if page.stem != "tutorial"
    ],
)
def test_examples(page, server, tmp_path):
    """Blocks marked `console` need what a test lacks, such as Docker, and are not run."""
    text = page.read_text("utf-8").replace("http://127.0.0.1:8000", server.url)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "TWINRUN_URL": server.url}
    for language, code in re.findall(r"(?ms)^```(sh|python|yaml)\n(.*?)^```", text):
        if code.startswith("cc ") and not shutil.which("cc"):
            pytest.skip("there is no C compiler")
        if language == "yaml":
            (tmp_path / "spec.yaml").write_text(code)
            assert not twinrun.validate(tmp_path / "spec.yaml")["warnings"]
        else:
            command = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
            done = subprocess.run(
                [*command, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True
            )
            assert done.returncode == 0, code + done.stderr


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.yaml")), ids=lambda path: path.name)
def test_each_example_is_valid_and_in_the_manual(path):
    assert not twinrun.validate(path)["warnings"]
    assert any(f"examples/{path.name}" in page.read_text("utf-8") for page in PAGES)


def agree(shown, real):
    """Whether two answers have the same words, and numbers that could come from the same experiment.

    The runs are chaotic, so another CPU gives another sample. Two samples' estimates are within three
    standard errors of their difference, here as a ratio. Their intervals are about as wide.
    """

    def parts(text):
        sentence = re.search(r"(?m)^The (best|filter)[^;\n]*[^.;\n]", text)[0]
        numbers = re.search(r"([\d.]+) \((?:95% interval )?([\d.]+) to ([\d.]+)\)", sentence).groups()
        return re.sub(r"-?\d[\d,]*\.?\d*", "0", sentence.partition(", though")[0]), *map(float, numbers)

    words, value, low, high = parts(shown)
    real_words, real_value, real_low, real_high = parts(real)
    standard_error = (high - low) / value / (2 * 1.96)
    is_near = abs(math.log(real_value / value)) < 3 * math.sqrt(2) * standard_error
    return words == real_words and is_near and 1 / 2 < (real_high - real_low) / (high - low) < 2


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [((1.2, 0.6, 1.8), True), ((0.09, 0.08, 0.1), False), ((0.4, 0, 1.2), False), ((1.5, 0.1, 9), False)],
)
def test_a_wrong_answer_in_the_tutorial_would_be_noticed(numbers, expected):
    answer = "The filter has an analysis rmse of {} (95% interval {} to {})."
    assert agree(answer.format(1.464, 0.75, 2.178), answer.format(*numbers)) == expected


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path):
    compared = 0
    for block, output in runpy.run_path(str(ROOT / "docs/tutorial.py"))["outputs"](tmp_path):
        if block[3]:
            assert agree(block[3], output), output
            compared += 1
    assert compared == 4
    assert {path.name for path in tmp_path.glob("*.png")} == set(
        re.findall(r"figures/(.*?)\)", (ROOT / "docs/tutorial.md").read_text())
    )
