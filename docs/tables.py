"""Rewrite the reference tables from the code. Each stands between `<!-- NAME -->` and `<!-- end -->`."""

import inspect
import json
import re
from pathlib import Path

import twinrun
from pydantic import BaseModel, TypeAdapter
from twinrun.api.app import create_app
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
from twinrun.service.live.documents import FilterStatus
from twinrun.service.settings import Settings


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([" ".join(str(cell).split()).replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def default(field):
    if field.is_required():
        return "required"
    empty = field.default in (None, "", [], {}) or isinstance(field.default, BaseModel)
    return "" if empty else f"`{json.dumps(field.default, default=str).strip(chr(34))}`"


def options(section, name=str):
    fields = {key: field for key, field in section.model_fields.items() if key not in TAGS or section is Spec}
    meanings = descriptions(section)
    rows = [(f"`{name(key)}`", default(field), meanings[key]) for key, field in fields.items()]
    return table(["key", "default", "meaning"], rows) if rows else ""


def alternatives(union):
    parts = [
        f"### `{tag_of(each)}`\n\n{inspect.getdoc(each)}\n\n{options(each)}" for each in sections_in(union)
    ]
    return "\n\n".join(part.rstrip() for part in parts) + "\n"


def document(kind):
    keys = TypeAdapter(kind).json_schema()["properties"]
    return table(
        ["key", "meaning"], [(f"`{key}`", about.get("description", "")) for key, about in keys.items()]
    )


def variables():
    rows = [
        (
            f"`{each['name']}`",
            ", ".join(each["dimensions"][2:]),
            each["description"],
            VARIABLES[each["name"]].needs.description,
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
    unions = {"models": AnyModel, "filters": AnyFilter, "operators": Operator, "starts": initial.Initial}
    unions |= {"distributions": Distribution, "priors": AnyPrior}
    return {
        **{section.__name__.lower(): options(section) for section in sections},
        **{name: alternatives(union) for name, union in unions.items()},
        "limits": options(Limits),
        "settings": options(Settings, lambda key: f"TWINRUN_{key.upper()}"),
        "statistics": document(PointStatistics),
        "tolerances": document(Convergence),
        "advice": document(PointAdvice),
        "answer": document(SearchAnswer),
        "filter": document(FilterStatus),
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
