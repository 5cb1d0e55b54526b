"""The directions in which tangent splitting corrects its estimate."""

from ...filters.continuous.tangent_splitting import BasisState, TangentSplitting
from ..variable import Condition, Variable

VARIABLES = [
    Variable(
        "basis",
        "the filter's orthonormal basis Q",
        ("time", "component", "direction"),
        lambda history: history[BasisState.basis],
        fields=(BasisState.basis,),
        needs=Condition("the filter tangent_splitting", lambda c: isinstance(c.filter, TangentSplitting)),
        directions=lambda context: context.filter.tracked(context.setting),
    )
]
