"""The statements that work out the nodes of a graph."""

from collections.abc import Callable

from .graph import LEAVES, Node

_MOST_FACTORS = 8
_MOST_TERMS = 32


def reference(node: Node) -> str:
    if node.operation == "number":
        return f"({node.value!r})"
    if node.operation != "scale":
        return node.name
    name = node.operands[0].name
    return f"(-{name})" if node.value == -1 else f"({node.value!r} * {name})"


def _term(node: Node) -> str:
    """With its sign in front, since a negated product would not be fused with the addition."""
    if node.operation == "scale" and node.value == -1:
        return f"- {node.operands[0].name}"
    return f"+ {reference(node)}"


def summed(target: str, first: str, signed: list[str]) -> list[str]:
    """A long sum takes several statements, since Python's parser and the compiler recurse on its terms."""
    return [
        " ".join([target, "=", target if n else first, *signed[n : n + _MOST_TERMS]])
        for n in range(0, max(len(signed), 1), _MOST_TERMS)
    ]


def _code(node: Node) -> str:
    operands = [reference(operand) for operand in node.operands]
    match node.operation:
        case "product":
            return " * ".join(operands)
        case "power" if node.value <= _MOST_FACTORS:
            return " * ".join(operands * int(node.value))
        case "power":
            return f"pow_({operands[0]}, {float(node.value)})"
        case _:
            return f"{node.operation}_({', '.join(operands)})"


def assignments(node: Node, load: Callable[[Node], str]) -> list[str]:
    """They give the node's name its value, once its operands have theirs. `load` reads a leaf."""
    if node.operation == "sum":
        return summed(node.name, reference(node.operands[0]), [*map(_term, node.operands[1:])])
    if node.operation in ("number", "scale"):
        return []
    return [f"{node.name} = {(load if node.operation in LEAVES else _code)(node)}"]


def indented(head: str, lines: list[str]) -> list[str]:
    return [head, *(f"    {line}" for line in lines)]
