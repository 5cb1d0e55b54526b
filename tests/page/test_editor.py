"""The editor, with real keys: its marks, its help, its drafts, and the edits that the page makes."""

import json

import pytest
from browsing import paste_spec, picture, spec_text
from playwright.sync_api import expect
from specs import small

SPEC = """\
# größe 🌊: the filter's gain: and time, dt: and gian: are only words here
model: {name: lorenz96, dim: 18}
observations:
  operator: {kind: fourier, count: 8}
filter: &usual
  name: tangent_splitting
  gain: 10 # dt: too
time: {dt: 0.01, end: 1}
"""


@pytest.fixture
def editor(server, page):
    """Without Plotly, which takes longer to load than all else."""
    page.route("**/plotly.min.js", lambda route: route.fulfill(body="", content_type="text/javascript"))
    page.goto(server.url)
    expect(page.locator("#verdict")).to_contain_text("100 runs")
    return page.get_by_label("Spec, in YAML or JSON")


def expect_marks(page, text, *marks):
    """Each is a line's number and the marked words."""
    paste_spec(page, text)
    expect(page.locator("#spec .faulty")).to_have_text([str(line) for line in dict(marks)])
    expect(page.locator("#spec mark")).to_have_text([words for _, words in marks])
    expect(page.locator("#verdict .error")).to_contain_text([f"Line {line}" for line, _ in marks])


def test_every_error_is_marked_where_it_was_made(editor, page):
    broken = SPEC.replace("18}", "18").replace("name: tangent", "name tangent")
    expect_marks(page, broken, (2, "model: {name: lorenz96, dim: 18"), (6, "name tangent_splitting"))
    wrong = SPEC.replace("  gain: 10", "  gian: 10").replace("0.01", "soon") + "nmae: x\n"
    expect_marks(page, wrong.replace("\n", "\r\n"), (7, "gian"), (8, "soon"), (9, "nmae"))
    swept = SPEC + "sweep:\n  filter.gain:\n    - 1\n    - -2\n  model.dim: [18, many]\n"
    expect_marks(page, swept, (12, "-2"), (13, "many"))
    picture(page, "marks")
    cases = "cases:\n  a: {filter.gain: 1}\n  a.b: {filter.gain: -1}\n  c:\n    filter: {<<: *usual, x: 1}\n"
    expect_marks(page, SPEC + cases, (11, "-1"), (13, "x"))
    expect_marks(page, SPEC.replace("10 #", "-10 #") + "cases: {a: {filter: {<<: *usual}}}", (7, "-10"))
    text = json.dumps(small(time__dt=-0.5), indent=1)
    expect_marks(page, text, (text[: text.index("-0.5")].count("\n") + 1, "-0.5"))

    page.locator("#verdict").get_by_role("button").click()
    page.keyboard.type("0.01")
    expect(page.locator("#verdict")).to_contain_text("8 runs")
    expect(page.locator("#spec mark")).to_have_count(0)


def test_help_goes_by_the_path_and_by_what_is_chosen(editor, page):
    for text, expected in [
        ("model:\n  name: lorenz63\n  beta: 1", "model.beta: The geometric factor"),
        ("model:\n  name: equations\n  parameters:\n    beta: 1", "model.parameters: "),
        ("model: {name: lorenz63}\ntruth:\n  model:\n    rho: 1", "truth.model.rho: The Rayleigh"),
        ("model: {name: equations}\nsweep:\n  model.parameters.beta: [1]", "model.parameters: "),
        ("model: {name: lorenz96}\ncases:\n  a:\n    model.name: lorenz63\n    model.rho: 1", "Rayleigh"),
        ("model: {name: lorenz63}\nsearch:\n  over:\n    model.sigma:", "Prandtl"),
        ("sweep:\n  time.dt: {start: 1, num: 3}", "The number of values"),
        ("observations:\n  operator:\n    kind: components", "Observes the listed components. The choices"),
    ]:
        paste_spec(page, text)
        expect(page.locator("#help")).to_contain_text(expected)
    paste_spec(page, "# name: lorenz63\nmodel:\n  name: lorenz96\n  beta: 1")
    expect(page.locator("#help")).to_be_empty()


@pytest.mark.parametrize("size", [(1280, 600), (360, 640)])
def test_the_line_being_typed_is_in_view_with_its_help_and_its_error(editor, page, size):
    page.set_viewport_size({"width": size[0], "height": size[1]})
    paste_spec(page, "# a note\n" * 60 + SPEC + "ensemble:")
    page.keyboard.type("\n  initial_std: [no]")
    expect(page.locator("#verdict")).to_contain_text("Line 70, ensemble.initial_std")
    expect(page.locator("#help")).to_contain_text("standard deviation")
    expect(page.locator("#below")).to_be_in_viewport(ratio=0.99)
    line = page.locator(".cm-line").last
    expect(line).to_be_in_viewport(ratio=0.9)
    assert (
        line.bounding_box()["y"] + line.bounding_box()["height"] <= page.locator("#below").bounding_box()["y"]
    )
    picture(page, f"typing-{size[0]}")
    page.keyboard.press("Tab")
    expect(editor).not_to_be_focused()


def test_every_draft_is_reached_by_keyboard(editor, page):
    for name in ("first", "second", "third"):
        paste_spec(page, f"name: {name}")
        page.get_by_label("Preset").focus()
        page.keyboard.press("ArrowDown")
    for key in ("Tab", "Enter", "Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    assert spec_text(page) == "name: first"
    expect(editor).to_be_focused()


def set_key(page, path, *value):
    """As an upload or a correction does. Without a value it removes the key."""
    script = "async (given) => (await import(new URL('static/editor.js', location))).setKey(...given)"
    page.evaluate(script, [path.split("."), *value])


def test_corrections_are_undone_one_by_one_and_push_out_no_draft(editor, page):
    paste_spec(page, "name: precious")
    page.get_by_label("Preset").select_option("frank2018-modes")
    paste_spec(page, SPEC)
    for origin in range(25):
        set_key(page, "observations.format.origin", origin)
    expect(page.locator("#drafts li")).to_contain_text(["precious"])
    page.get_by_role("button", name="Undo").click()
    assert "origin: 23" in spec_text(page)
    editor.focus()
    for _ in range(24):
        page.keyboard.press("ControlOrMeta+z")
    assert spec_text(page) == SPEC


EDITS = [
    ("", "a.b", [1], "a: {b: 1}\n"),
    ("# only", "a", ["x: y"], '# only\na: "x: y"\n'),
    ("a: # why\n  b: 1 # é\n\n# next\nc: 2", "a.b", [[2]], "a: # why\n  b: [2] # é\n\n# next\nc: 2"),
    ("a:\n    b: 1 # one\nc: 2\n", "a.d.e", [1], "a:\n    b: 1 # one\n    d: {e: 1}\nc: 2\n"),
    ("a: # none\nc: 2\n", "a.b", [1], "a: {b: 1} # none\nc: 2\n"),
    ("a:\n  b:\nc: 2\n", "a.d", [1], "a:\n  b:\n  d: 1\nc: 2\n"),
    ("a: {b: 1} # x\n", "a.c", [2], "a: {b: 1, c: 2} # x\n"),
    ("a: {}\n", "a.c", [2], "a: {c: 2}\n"),
    ("a: {b: 1, c: 2, d: 3}", "a.c", [], "a: {b: 1, d: 3}"),
    ("a: {b: 1, c: 2}", "a.c", [], "a: {b: 1}"),
    ("a:\n  b: 1\n  f: {c: 2} # kept\nd: 1", "a.f.c", [], "a:\n  b: 1\n  # kept\nd: 1"),
    ("a:\n  b:\n    - 1 # one\n    - 2\nc: 1", "a.b", [[3]], "a:\n  # one\n  b: [3]\nc: 1"),
    ("a:\n  b: 1\nc: 1", "a.b", [], "a: {}\nc: 1"),
    ("a: &s {b: 1}\nc: *s\n", "c.d", [2], "a: &s {b: 1}\nc: {b: 1, d: 2}\n"),
    ("a: &s {b: {x: 1}}\nc: {<<: *s}\n", "c.b.y", [2], "a: &s {b: {x: 1}}\nc: {<<: *s, b: {x: 1, y: 2}}\n"),
    ("m: [\n[1],\n]\na: 1", "a", [2], "m: [\n[1],\n]\na: 2"),
    ("a: |\n  text\nb: 1", "a", ["x"], "a: x\nb: 1"),
    ('{\n "a": {\n  "b": 1\n }\n}', "a.c", ["x"], '{\n "a": {\n  "b": 1,\n  "c": "x"\n }\n}'),
    ('{\n "a": {\n  "b": 1,\n  "c": 2\n }\n}', "a.c", [], '{\n "a": {\n  "b": 1\n }\n}'),
    ("a:\n  b: 1 # x\n  c: 2\n", "a", [{"b": 1, "d": 3}], "a:\n  b: 1 # x\n  d: 3\n"),
]


def test_an_edit_changes_its_own_key_and_keeps_every_comment(editor, page):
    script = """async (edits) => {
        const { withKey } = await import(new URL("static/edits.js", location));
        return edits.map(([text, path, [value]]) => withKey(text, path.split("."), value));
    }"""
    assert page.evaluate(script, [list(edit) for edit in EDITS]) == [edit[-1] for edit in EDITS]
