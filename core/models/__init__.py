"""The registry of models. A model listed here is in the schema and in the shared tests."""

from typing import Annotated

from pydantic import Field

from .burgers import Burgers
from .equations import Equations
from .euler2d import Euler2d
from .linear import Linear, LinearMap
from .lorenz63 import Lorenz63
from .lorenz96 import Lorenz96

AnyModel = Annotated[
    Lorenz96 | Lorenz63 | Burgers | Euler2d | Linear | LinearMap | Equations, Field(discriminator="name")
]
