"""The registry of models. A model listed here is in the schema and in the shared tests."""

from typing import Annotated

from pydantic import Field

from .burgers import Burgers
from .equations import Equations
from .euler2d import Euler2d
from .kuramoto_sivashinsky import KuramotoSivashinsky
from .linear import Linear, LinearMap
from .lorenz63 import Lorenz63
from .lorenz96 import Lorenz96
from .lorenz96_two_scale import Lorenz96TwoScale
from .navier_stokes import NavierStokes
from .program import ProgramModel
from .quasi_geostrophic import QuasiGeostrophic
from .stepper import Stepper

AnyModel = Annotated[
    Lorenz96
    | Lorenz96TwoScale
    | Lorenz63
    | Burgers
    | KuramotoSivashinsky
    | Euler2d
    | NavierStokes
    | QuasiGeostrophic
    | Linear
    | LinearMap
    | Equations
    | Stepper
    | ProgramModel,
    Field(discriminator="name"),
]
