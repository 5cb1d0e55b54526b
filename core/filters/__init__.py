"""The registry of filters. A filter listed here is in the schema and in the shared tests."""

from typing import Annotated

from pydantic import Field

from .free_run import FreeRun
from .tangent_splitting import TangentSplitting

AnyFilter = Annotated[FreeRun | TangentSplitting, Field(discriminator="name")]
