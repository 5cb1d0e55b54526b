from collections.abc import Iterator

import numpy as np

from ..result import Result
from .claims import Claim, Figure


def _eigenvalues(result: Result) -> Iterator[Claim]:
    run = result.dataset.isel(point=0, member=0)
    ranks, last = (
        run["covariance_rank"].sel(time=slice(1000, None)).values,
        run["covariance_eigenvalues"].values[-1],
    )
    yield Claim(
        "exponents that are not negative", "14", (run["lyapunov_exponents"].values >= 0).sum(), 14, 14
    )
    yield Claim("rank of the covariance from step 1000", "14", ranks[np.abs(ranks - 14).argmax()], 14, 14)
    yield Claim("14th eigenvalue", "positive", last[13], 1e-9)
    yield Claim("15th eigenvalue", "tends to 0", last[14], high=1e-12)


def _projections(result: Result) -> Iterator[Claim]:
    last = result.dataset["covariance_on_lyapunov_vectors"].values[0, 0, -1]
    yield Claim("least on the first 14 Lyapunov vectors", "positive", last[:14].min(), 1e-8)
    yield Claim("largest on the others", "tends to 0", last[14:].max(), high=1e-10)


def _exponents(result: Result) -> Iterator[Claim]:
    run = result.dataset.isel(point=0, member=0)
    logs = np.sort(np.log(np.abs(np.linalg.eigvals(result.spec["model"]["matrix"]))))[::-1]
    yield Claim("rank of the covariance", "12", run["covariance_rank"].values[-1], 12, 12)
    yield Claim(
        "exponents less log eigenvalues",
        "0",
        np.abs(run["lyapunov_exponents"].values - logs).max(),
        high=0.02,
    )


def _eigenvectors(result: Result) -> Iterator[Claim]:
    last = result.dataset["covariance_on_eigenvectors"].values[0, 0, -1]
    yield Claim("largest on the stable eigenvectors of A'", "tends to 0", last[12:].max(), high=1e-10)


FIGURES = {
    "gurumoorthy2017-fig1": Figure(_eigenvalues, "covariance"),
    "gurumoorthy2017-fig2": Figure(_projections, "covariance"),
    "gurumoorthy2017-fig3": Figure(_exponents, "spectrum"),
    "gurumoorthy2017-fig4": Figure(_eigenvectors, "covariance"),
}
