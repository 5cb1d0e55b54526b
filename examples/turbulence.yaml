# Do 150 current meters reveal a turbulent flow of 4,096 values?
name: turbulence
model:
  name: equations
  grid:                              # a periodic square of side 2 pi
    x: {points: 64, length: 6.283185307179586}
    y: {points: 64, length: 6.283185307179586}
  derivatives: spectral
  definitions:
    psi: -inverse_laplacian(w)       # the stream function
  stencil:                           # dw/dt: advection, viscosity, drag and forcing
    w: jacobian(psi, w) + nu * laplacian(w) - 0.1 * w - 4 * cos(4 * y)
  parameters: {nu: 0.01}
truth:
  initial: {kind: normal, length_scale: 0.5}  # a smooth random field
  spinup: 50                         # by then the flow is turbulent
observations:                        # both components of the velocity, at 150 random places
  operator: {kind: points, count: 150, expression: [dy(psi), -dx(psi)]}
  interval: 0.2
  noise_std: 0.1
filter:
  name: enkf
  particles: 24
  initial_particles: climate         # states from runs of the model that are unrelated to the truth
  climatology_time: 25               # the length of those runs
  inflation: 1.05
  localization_radius: 0.7
  localization_patch: 2              # 2 x 2 grid points share one analysis, which saves time
ensemble: {members: 1}               # one repeat
time: {dt: 0.02, end: 10, burn_in: 5}
tolerances: []
save: [truth, estimate, estimate_std]  # keep the fields, for maps
