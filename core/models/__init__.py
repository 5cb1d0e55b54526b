"""The registry of models. A model listed here is in the schema and in the shared tests."""

from typing import Annotated

from pydantic import Field

from .lorenz96 import Lorenz96

AnyModel = Annotated[Lorenz96, Field(discriminator="name")]
