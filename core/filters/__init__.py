"""The registry of filters. A filter listed here is in the schema and in the shared tests."""

from typing import Annotated

from pydantic import Field

from .baselines import Climatology, OptimalInterpolation
from .enkf import Enkf
from .free_run import FreeRun
from .kalman import Kalman, KalmanAus
from .luenberger import Luenberger
from .riccati import BilinearRiccati, ExtendedKalmanBucy
from .tangent_splitting import TangentSplitting
from .var3d import Var3d

AnyFilter = Annotated[
    FreeRun
    | TangentSplitting
    | Luenberger
    | ExtendedKalmanBucy
    | BilinearRiccati
    | Var3d
    | Kalman
    | KalmanAus
    | Enkf
    | Climatology
    | OptimalInterpolation,
    Field(discriminator="name"),
]
