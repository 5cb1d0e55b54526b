"""How to know an experiment that was run for advice."""

from ...core.spec.experiment import Experiment

NEEDS = ("lyapunov_exponents", "detectability_history", "lyapunov_vectors")
PREFIX = "advice: "


def is_advice(experiment: Experiment) -> bool:
    """Its estimate is the truth, so its scores mean nothing. Early releases marked it only by its name."""
    if not {*NEEDS} <= {*experiment.save}:
        return False
    return experiment.name.startswith(PREFIX) or experiment.point(0).diagnostics.advice_for is not None
