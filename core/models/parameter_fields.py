"""Parameters that have a value at each site. To the kernels they are further fields, which stand still.

A filter's state has the model's components, then these fields, and then the global parameters.
"""

from ..compiler import Lanes, Matrix, Size, Vector, column, kernel, zeros
from .base import Dynamics, Model
from .clock import Clock
from .equations import Equations
from .symbolic import Symbolic


def with_parameter_fields(model: Model, names: tuple[str, ...]) -> Model:
    """The same equations, in which each of these parameters is defined as the value of a new field."""
    if not names:
        return model
    assert isinstance(model, Symbolic)
    domain, definitions = model.domain, dict(model.scope.definitions)
    taken = {*model.fields, *model.values, *model.inputs, *definitions}
    suffix = "_" * max(map(len, taken))
    fields = {name: name + suffix for name in names}
    here = {name: field if domain else f"{field}[i]" for name, field in fields.items()}
    still = {field: here[name] if model.is_map else "0" for name, field in fields.items()}
    stencil = dict(zip(model.fields, model.sides.values(), strict=True)) | still
    walls = domain.walls + domain.walls[:1] * len(names) if domain and not domain.grid.is_periodic else ()
    return (
        Equations.model_construct(
            stencil=stencil,
            definitions=here | definitions,
            parameters={name: value for name, value in model.values.items() if name not in names},
            dim=None if domain else model.ring.sites,
            grid=domain.grid if domain else None,
            derivatives="spectral" if model.is_spectral else "finite",
            walls=dict(zip(stencil, walls, strict=False)),
            discrete=model.is_map,
            noise=model.noise,
            bounds={fields.get(name, name): limits for name, limits in model.bounds.items()},
        )
        .with_inputs(model.inputs)
        .with_dt(model.dt)
    )


class Skipping(Dynamics):
    """A function of the model's components and the global parameters, on a state that has such fields."""

    dim: Size
    size: Size
    """With the global parameters."""
    function: Dynamics
    x: Vector = zeros("size")
    v: Vector = zeros("size")

    @kernel
    def pick(self, state: Vector, out: Vector) -> None:
        for i in range(self.size):
            out[i] = state[i if i < self.dim else i + len(state) - self.size]

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.function.set_time(time, clock)

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        self.pick(x, self.x)
        self.function.rate(self.x, out)

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        self.pick(x, self.x)
        for n in range(v.shape[1]):
            self.pick(v.T[n], self.v)
            self.function.tangent(self.x, column(self.v), column(out.T[n]))
