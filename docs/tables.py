"""Rewrite the reference tables from the code. Each stands between `<!-- NAME -->` and `<!-- end -->`."""

import inspect
import json
import re
from collections import Counter
from pathlib import Path

import twinrun
from pydantic import BaseModel, TypeAdapter
from twinrun.api.app import create_app
from twinrun.client import cli
from twinrun.core.diagnostics import VARIABLES
from twinrun.core.diagnostics.context import Diagnostics
from twinrun.core.engine.sections import Ensemble, Time, Truth
from twinrun.core.filters import AnyFilter
from twinrun.core.models import AnyModel, initial
from twinrun.core.observing.distributions import Distribution
from twinrun.core.observing.format import Format
from twinrun.core.observing.inputs import Inputs
from twinrun.core.observing.observations import Observations, Operator
from twinrun.core.schema.descriptions import descriptions
from twinrun.core.schema.messages import TAGS, sections_in, tag_of
from twinrun.core.spec.catalog import catalog
from twinrun.core.spec.limits import Limits
from twinrun.core.spec.priors import AnyPrior
from twinrun.core.spec.schema import Spec
from twinrun.core.spec.search import Choice, Search, Span
from twinrun.service.documents import Convergence, PointAdvice, PointStatistics, SearchAnswer
from twinrun.service.live.documents import FilterStatus, FilterSummary
from twinrun.service.settings import Settings
from typer.main import get_command


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([" ".join(str(cell).split()).replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def default(field):
    if field.is_required():
        return "required"
    empty = field.default in (None, "", [], {}) or isinstance(field.default, BaseModel)
    return "" if empty else f"`{json.dumps(field.default, default=str).strip(chr(34))}`"


def keys(section, name=str):
    fields = {key: field for key, field in section.model_fields.items() if key not in TAGS or section is Spec}
    meanings = descriptions(section)
    return [(f"`{name(key)}`", default(field), meanings[key]) for key, field in fields.items()]


def key_table(rows):
    return table(["key", "default", "meaning"], rows) if rows else ""


def options(section, name=str):
    return key_table(keys(section, name))


def paragraphs(parts):
    return "\n\n".join(part.rstrip() for part in parts if part) + "\n"


def alternative(section, rows):
    return [f"### `{tag_of(section)}`", inspect.getdoc(section), key_table(rows)]


def alternatives(union):
    return paragraphs(part for each in sections_in(union) for part in alternative(each, keys(each)))


def alternatives_with_shared_keys(union, kind):
    """A key that means the same in four or more of the sections is described once, after them."""
    counts = Counter(row for each in sections_in(union) for row in keys(each))
    shared = sorted(row for row, count in counts.items() if count >= 4)
    parts = []
    for each in sections_in(union):
        parts += alternative(each, [row for row in keys(each) if row not in shared])
        if names := ", ".join(row[0] for row in shared if row in keys(each)):
            parts.append(f"[Shared keys](#shared-keys-of-{kind}): {names}.")
    return paragraphs([*parts, f"### Shared keys of {kind}", key_table(shared)])


def parameter(each):
    """The row of a command's argument or option."""
    if each.param_type_name == "argument":
        return f"`{each.metavar or each.name.upper()}`", each.help
    names = ", ".join(f"`{name}`" for name in each.opts + each.secondary_opts)
    has_default = each.default is not None and each.default is not False
    return names, f"{each.help} [default: {each.default}]" if has_default else each.help


def commands():
    parts = []
    for name, command in get_command(cli.app).commands.items():
        rows = [parameter(each) for each in command.params]
        rows = [(names, re.sub(r"\[default: (.*)\]", r"Default: \1.", text)) for names, text in rows]
        parts += [f"### `twinrun {name}`", command.help, rows and table(["argument", "meaning"], rows)]
    return paragraphs(parts)


def document(*kinds):
    """List the bases of a document before it, since its schema lacks the docstrings of inherited keys."""
    meanings = {}
    for kind in kinds:
        for key, about in TypeAdapter(kind).json_schema()["properties"].items():
            meanings[key] = about.get("description", meanings.get(key, ""))
    return table(["key", "meaning"], [(f"`{key}`", meaning) for key, meaning in meanings.items()])


def variables():
    rows = [
        (
            f"`{each['name']}`",
            ", ".join(each["dimensions"][2:]),
            each["description"],
            VARIABLES[each["name"]].needs.description.replace(", and ", "; "),
        )
        for each in catalog()["variables"]
    ]
    return table(["variable", "further dimensions", "meaning", "needs"], rows)


def routes():
    rows = [
        (
            f"`{method.upper()} {path}`",
            ", ".join(f"`{each['name']}`" for each in about.get("parameters", []) if each["in"] != "path"),
            about.get("description", ""),
        )
        for path, methods in create_app(None).openapi()["paths"].items()
        for method, about in methods.items()
    ]
    return table(["route", "options", "what it does"], rows)


def described(name, value):
    signature = inspect.signature(value)
    bare = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    return f"`{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}`"


def public(errors):
    named = {name: getattr(twinrun, name) for name in twinrun.__all__ if name[0] != "_"}
    return {k: v for k, v in named.items() if (inspect.isclass(v) and issubclass(v, Exception)) == errors}


def errors():
    kinds = sorted(public(True).items(), key=lambda item: [each.__name__ for each in item[1].__mro__[::-1]])
    rows = [(f"`{name}`", f"`{kind.__base__.__name__}`", inspect.getdoc(kind)) for name, kind in kinds]
    return table(["error", "is a", "meaning"], rows)


def python():
    rows = []
    for name, value in sorted(public(False).items(), key=lambda item: inspect.isclass(item[1])):
        rows.append(
            (f"`{name}`" if name == "Result" else described(name, value), inspect.getdoc(value) or "")
        )
        for key, member in vars(value).items() if inspect.isclass(value) else ():
            if key[0] != "_":
                member = getattr(value, key) if isinstance(member, classmethod) else member
                label = described(f"{name}.{key}", member) if callable(member) else f"`{name}.{key}`"
                rows.append((label, inspect.getdoc(member) or ""))
    return table(["name", "what it does"], rows)


def tables():
    sections = Spec, Truth, Observations, Format, Inputs, Ensemble, Time, Diagnostics, Search, Span, Choice
    unions = {"operators": Operator, "starts": initial.Initial}
    unions |= {"distributions": Distribution, "priors": AnyPrior}
    return {
        **{section.__name__.lower(): options(section) for section in sections},
        **{name: alternatives(union) for name, union in unions.items()},
        "models": alternatives_with_shared_keys(AnyModel, "models"),
        "filters": alternatives_with_shared_keys(AnyFilter, "filters"),
        "commands": commands(),
        "limits": options(Limits),
        "settings": options(Settings, lambda key: f"TWINRUN_{key.upper()}"),
        "statistics": document(PointStatistics),
        "tolerances": document(Convergence),
        "advice": document(PointAdvice),
        "answer": document(SearchAnswer),
        "filter": document(FilterSummary, FilterStatus),
        "variables": variables(),
        "routes": routes(),
        "errors": errors(),
        "python": python(),
    }


def rewritten():
    made, pattern = tables(), re.compile(r"<!-- (?!end)(\w+) -->\n.*?<!-- end -->", re.DOTALL)
    return {
        page: pattern.sub(lambda m: f"<!-- {m[1]} -->\n{made[m[1]]}<!-- end -->", page.read_text("utf-8"))
        for page in Path(__file__).parent.glob("*.md")
    }


if __name__ == "__main__":
    for page, text in rewritten().items():
        page.write_text(text, "utf-8")
