"""How far the estimate is from the truth."""

from ..probe import Watched
from ..variable import TWIN, Variable

VARIABLES = [
    Variable(
        "error",
        "the Euclidean distance from the estimate to the truth",
        ("time",),
        lambda history: history[Watched.error],
        fields=(Watched.error,),
        needs=TWIN,
        unasked=TWIN,
    ),
    Variable(
        "rmse",
        "the time average of error / sqrt(dim)",
        (),
        lambda history: history.late(Watched.error).mean(axis=1) / history.context.setting.dim**0.5,
        fields=(Watched.error,),
        needs=TWIN,
        unasked=TWIN,
    ),
]
