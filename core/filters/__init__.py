"""The registry of filters. A filter listed here is in the schema and in the shared tests."""

from typing import Annotated

from pydantic import Field

from .continuous.luenberger import Luenberger
from .continuous.riccati import BilinearRiccati, ExtendedKalmanBucy
from .continuous.tangent_splitting import TangentSplitting
from .ensemble.enkf import Enkf
from .ensemble.iterative_enkf import IterativeEnkf
from .ensemble.user_analysis import Analysis
from .free_run import FreeRun
from .kalman.extended import Kalman, KalmanAus
from .kalman.unscented import Unscented
from .particle.bootstrap import Particle
from .variational.baselines import Climatology, OptimalInterpolation
from .variational.var3d import Var3d
from .variational.var4d import Var4d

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
