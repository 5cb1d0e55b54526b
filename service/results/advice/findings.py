"""A point's advice in words, which the command line and the page both show."""

from collections.abc import Iterator

from ...documents import PointAdvice


def _verdict(found: PointAdvice, is_map: bool) -> Iterator[str]:
    verdict, rank, least = found["verdict"], found["rank"], found["least_observations"]
    splitting = "a filter like tangent_splitting" if is_map else "tangent_splitting"
    if found["verdict_for"] == "tangent_splitting":
        yield f"Detectable: {verdict}, for {splitting}{' only' if verdict != 'yes' else ''}."
        needs = f"H has rank {rank}, and {splitting} needs {least} at least."
        if rank >= least and False in found["detectable"][:least]:
            needs += (
                f" But H does not see direction {found['detectable'].index(False) + 1}, which does not decay."
            )
        yield needs + (" Other filters may need fewer." if least > max(rank, 1) else "")
        return
    if verdict == "yes":
        yield "Detectable: yes, by the exact test for linear systems: a suitable filter finds the truth."
    else:
        yield "Detectable: no, for any filter: this linear system has an unseen mode that does not decay."
    fewest = found["least_observations_any_filter"]
    yield f"H has rank {rank}. Any filter needs {fewest} at least, and {splitting} needs {least}."


def leading_directions(found: PointAdvice) -> dict[str, list[float | None] | list[int] | list[str]]:
    """The columns of a table of those that matter, and two more."""
    count = min(max(found["least_observations"], found["rank"]) + 2, len(found["detectable"]))
    return {
        "direction": [*range(1, count + 1)],
        "exponent": found["lyapunov_exponents"][:count],
        "+/-": found["uncertainty"][:count],
        "detectability": found["detectability"][:count],
        "in view": ["yes" if each else "no" for each in found["detectable"][:count]],
    }


def _rest(time: float, is_map: bool) -> str:
    state = "at rest, or on a cycle," if is_map else "at rest"
    if not time:
        return f"The model is {state} from its start, and this advice is about that state alone."
    return (
        f"The model is {state} by t = {time:g}, and this advice is about that final state. Before then the "
        "observations may show more, as in an outbreak; run the spec to see."
    )


def _own(found: PointAdvice) -> str:
    own = found["own_filter"]
    gain = "" if found["gain"] is None else f" with gain {found['gain']:g}"
    name = f", {own['name']}" if own["name"] else ""
    return f"For the spec's filter{name}{gain}: {own['verdict']}."


def verdict(found: PointAdvice) -> str:
    """The findings that the answer of an experiment has room for."""
    lines = found["findings"][: 1 if found["rest_time"] is None else 2]
    return " ".join([*lines, _own(found)])


def findings(found: PointAdvice, is_map: bool) -> list[str]:
    lines = list(_verdict(found, is_map))
    if found["rest_time"] is not None:
        lines.insert(1, _rest(found["rest_time"], is_map))
    own = found["own_filter"]
    if found["least_gain"] is not None and found["least_observations"]:
        lines.append(f"The gain of tangent_splitting must be above {found['least_gain']:.3g}.")
    lines.append(f"{_own(found)} {own['reason']}.")
    if own["decay_rate"] is not None:
        lines.append(f"Its error should change at the rate {own['decay_rate']:.3g}.")
    return lines
