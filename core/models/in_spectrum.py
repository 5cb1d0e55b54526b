"""Spectral equations whose state is held as spectra, so that no stage of a step need go back to the grid."""

from typing import NamedTuple

from ..equations.fields.plan import fits_strips, planned, spectrum_size
from ..equations.language import parse
from ..equations.trees import System
from ..grids.domain import Domain
from .base import Dynamics, Model
from .gridded import gridded_dynamics, scheme_of


class InSpectrum(NamedTuple):
    size: int
    """Of a state: the spectrum of each field, and then the estimated parameters."""
    model: Dynamics
    from_grid: Dynamics
    """These two are maps."""
    to_grid: Dynamics


def in_spectrum(system: System, model: Model, stages: int) -> InSpectrum | None:
    """None unless a step of so many stages takes fewer transforms that way."""
    assert isinstance(model.domain, Domain)
    on_grid = scheme_of(model.domain, True)
    scheme = on_grid._replace(takes_spectra=True, gives_spectra=True)
    plan, fields = planned(system, scheme), len(scheme.walls)
    saves = stages * (planned(system, on_grid).transforms - plan.transforms) > 2 * fields
    if not saves or plan.is_in_strips != fits_strips(scheme):  # whose spectra lie in another order
        return None
    same = system._replace(
        trees=tuple(parse(name, model.scope, "model") for name in model.fields), kind="map"
    )

    def dynamics(of: System, takes_spectra: bool, gives_spectra: bool) -> Dynamics:
        own = on_grid._replace(takes_spectra=takes_spectra, gives_spectra=gives_spectra)
        return gridded_dynamics(of, model, model.values, tangent=False, scheme=own)

    return InSpectrum(
        size=fields * spectrum_size(scheme) + len(system.estimated),
        model=dynamics(system, True, True),
        from_grid=dynamics(same, False, True),
        to_grid=dynamics(same, True, False),
    )
