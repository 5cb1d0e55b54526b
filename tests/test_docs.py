"""The manual's tables are current, its links lead somewhere, and what it shows runs."""

import math
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib

import pytest
import twinrun
from processes import BIN, ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
LONG = ("http-api.md", "measurements.md", "store.md", "search.md", "python.md")
LONG += ("fields.md", "live.md", "data-files.md", "programs.md", "restarts.md")
WAYS_IN = runpy.run_path(str(ROOT / "docs/ways_in.py"))
NUMBER = r"-?\d[\d,]*\.?\d*"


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
        if page not in WAYS_IN["PAGES"]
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


def test_the_navigation_has_each_page_once():
    def pages(entry):
        if isinstance(entry, str):
            return [entry]
        return [
            page for each in (entry.values() if isinstance(entry, dict) else entry) for page in pages(each)
        ]

    navigation = tomllib.loads((ROOT / "zensical.toml").read_text())["project"]["nav"]
    assert sorted(pages(navigation)) == sorted(page.name.replace("README", "index") for page in PAGES)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.yaml")), ids=lambda path: path.name)
def test_each_example_is_valid(path):
    assert not twinrun.validate(path)["warnings"]


def test_the_gallery_has_every_example():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    examples = [path for suffix in ("yaml", "ipynb", "py") for path in ROOT.glob(f"examples/**/*.{suffix}")]
    assert not [path for path in examples if f"(../{path.relative_to(ROOT).as_posix()})" not in gallery]


def agree_as_samples(shown, real):
    """Whether two answers have the same words, and numbers that could come from the same experiment.

    The runs are chaotic, so another CPU gives another sample. Two samples' estimates are within three
    standard errors of their difference, here as a ratio. Their intervals are about as wide.
    """

    def parts(text):
        sentence = re.search(r"(?m)^The (best|filter)[^;\n]*[^.;\n]", text)[0]
        numbers = re.search(r"([\d.]+) \((?:95% interval )?([\d.]+) to ([\d.]+)\)", sentence).groups()
        return re.sub(NUMBER, "0", sentence.partition(", though")[0]), *map(float, numbers)

    words, value, low, high = parts(shown)
    real_words, real_value, real_low, real_high = parts(real)
    standard_error = (high - low) / value / (2 * 1.96)
    is_near = abs(math.log(real_value / value)) < 3 * math.sqrt(2) * standard_error
    return words == real_words and is_near and 1 / 2 < (real_high - real_low) / (high - low) < 2


def agree_within(factor, shown, real):
    """Whether two texts have the same words, and numbers that differ by less than the factor."""

    def parts(text):
        numbers = [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]
        return re.sub(NUMBER, "0", text).replace("─", "").split(), numbers

    words, numbers = parts(shown)
    real_words, real_numbers = parts(real)
    return words == real_words and all(
        math.isclose(a, b, rel_tol=1 - 1 / factor) for a, b in zip(numbers, real_numbers, strict=True)
    )


def agree_as_single_runs(shown, real):
    """One chaotic run has no interval. A filter that lost the truth would be many times further off."""
    return agree_within(2, shown.splitlines()[0], real.splitlines()[0])


def agree_in_every_number(shown, real):
    """All but the count of a search's runs, which depends on rounding."""
    return agree_within(1.02, *(re.sub(r"used [\d,]+ runs", "", text) for text in (shown, real)))


AGREEMENT = {
    "start-twin": agree_as_samples,
    "start-field": agree_as_single_runs,
    "start-data": agree_in_every_number,
}


@pytest.mark.parametrize(
    ("agree", "numbers", "expected"),
    [
        (agree_as_samples, (1.2, 0.6, 1.8), True),
        (agree_as_samples, (0.09, 0.08, 0.1), False),
        (agree_as_samples, (0.4, 0, 1.2), False),
        (agree_as_samples, (1.5, 0.1, 9), False),
        (agree_as_single_runs, (1.2, 0.6, 1.8), True),
        (agree_as_single_runs, (3, 0.75, 2.178), False),
        (agree_in_every_number, (1.465, 0.7501, 2.18), True),
        (agree_in_every_number, (1.464, 0.75, 2.3), False),
        (agree_in_every_number, (1.464, 0.75, "nan"), False),
    ],
)
def test_a_wrong_answer_in_a_way_in_would_be_noticed(agree, numbers, expected):
    answer = "The filter has an analysis rmse of {} (95% interval {} to {})."
    assert agree(answer.format(1.464, 0.75, 2.178), answer.format(*numbers)) == expected


@pytest.mark.parametrize("page", WAYS_IN["PAGES"], ids=lambda page: page.stem)
def test_a_way_in_shows_its_example_as_it_is(page):
    text = page.read_text("utf-8")
    assert WAYS_IN["SPEC"].search(text)
    assert WAYS_IN["with_specs"](text) == text, "run docs/ways_in.py"


@pytest.mark.slow
@pytest.mark.parametrize("page", WAYS_IN["PAGES"], ids=lambda page: page.stem)
def test_a_way_in_prints_what_it_shows(page, tmp_path):
    text = page.read_text("utf-8")
    if "\ncc " in text and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    outputs = list(WAYS_IN["outputs"](text, tmp_path))
    assert len(outputs) == text.count("```text")
    for block, output in outputs:
        assert AGREEMENT[page.stem](block["shown"], output), output
    assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r"figures/(.*?)\)", text))
