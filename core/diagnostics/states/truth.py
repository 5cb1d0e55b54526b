"""The true state."""

from ..probe import JointState
from ..variable import TWIN, Variable

VARIABLES = [
    Variable(
        "truth",
        "the true state",
        ("time", "component"),
        lambda history: history[JointState.truth],
        fields=(JointState.truth,),
        needs=TWIN,
    )
]
