"""Texts that would take much time or memory to parse."""

import json

import pytest
import twinrun
from twinrun.core.spec.limits import Limits
from twinrun.core.spec.reading import parse, plain, screen

FEW = Limits(values=100, body_bytes=1000)


@pytest.mark.parametrize(
    ("syntax", "text", "reason"),
    [
        ("json", "[" + "1," * 101, "values limit"),
        ("json", "[" * 101, "values limit"),
        ("json", '""' * 101, "values limit"),
        ("toml", "a = [" + "1," * 101, "values limit"),
        ("toml", "[[a]]\n" * 101, "values limit"),
        ("toml", "[a.b.c.d.e.f.g]\n" * 10, "values limit"),
        ("toml", "a . 'b.'." * 9 + "c = 1", "depth limit"),
        ("toml", "a = 0x" + "f" * 10_000, "shorten it"),
    ],
)
def test_it_is_refused_before_it_is_parsed(syntax, text, reason):
    with pytest.raises(twinrun.SpecError, match=reason):
        screen(text, syntax, FEW)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"a: &a {'x' * 100}\nb: [{'*a,' * 11}]", "body_bytes limit"),
        (f"a: &a [{'x' * 100}]\nb: [{'*a,' * 11}]", "body_bytes limit"),
        ("".join(f"%TAG !a{n}! x\n" for n in range(200)) + "---\n1", "%TAG"),
        ("!!float " + "1:" * 200 + "1", "not valid YAML"),
    ],
)
def test_yaml_that_grows_is_refused(text, reason):
    with pytest.raises(twinrun.SpecError, match=reason):
        parse(text, "yaml", FEW)


def test_what_texts_and_comments_hold_does_not_count():
    marks = ",=:[{." * 200
    toml = f'''a = "\\"{marks}" # it's {marks}\nb = \'{marks}\\'\nc = """\n"{marks}""""\n'''
    toml += f"d = '''\n'{marks}'''\n" + "# note\n" * 500
    document = parse(toml, "toml", FEW)
    assert document == {"a": f'"{marks}', "b": f"{marks}\\", "c": f'"{marks}"', "d": f"'{marks}"}
    assert parse(json.dumps(document), "json", FEW) == document


@pytest.mark.parametrize(("syntax", "text"), [("json", '{"a": [%s1.5]}'), ("toml", "a = [%s1.5,]")])
def test_a_spec_at_the_limit_passes(syntax, text):
    assert len(plain(parse(text % ("1.5, " * 96), syntax, FEW), FEW)["a"]) == 97
