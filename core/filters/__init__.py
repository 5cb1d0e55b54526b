"""The registry of filters. A filter listed here is in the schema and in the shared tests."""

from typing import Annotated

from pydantic import Field

from .analysis import Analysis
from .baselines import Climatology, OptimalInterpolation
from .enkf import Enkf
from .free_run import FreeRun
from .iterative_enkf import IterativeEnkf
from .kalman import Kalman, KalmanAus
from .luenberger import Luenberger
from .particle import Particle
from .riccati import BilinearRiccati, ExtendedKalmanBucy
from .tangent_splitting import TangentSplitting
from .unscented import Unscented
from .var3d import Var3d
from .var4d import Var4d

AnyFilter = Annotated[
    FreeRun
    | TangentSplitting
    | Luenberger
    | ExtendedKalmanBucy
    | BilinearRiccati
    | Var3d
    | Var4d
    | Kalman
    | KalmanAus
    | Unscented
    | Enkf
    | IterativeEnkf
    | Particle
    | Climatology
    | OptimalInterpolation
    | Analysis,
    Field(discriminator="name"),
]
