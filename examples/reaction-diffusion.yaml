# Spiral waves break up into turbulence (Bar & Eiswirth 1993). Only the fast variable u is seen, at 150 places.
name: reaction-diffusion
model:
  name: equations
  grid:
    x: {points: 48, length: 32}
    y: {points: 48, length: 32}
  definitions:
    production: where(u < 1 / 3, 0, where(u > 1, 1, 1 - 6.75 * u * (u - 1)**2))
  stencil:
    u: laplacian(u) + u * (1 - u) * (u - (v + b) / a) / epsilon
    v: production - v
  parameters: {a: 0.84, b: 0.07, epsilon: 0.08}
  bounds: {u: [0, 1], v: [0, 1]}
truth:
  initial:  # broken fronts, which curl up
    kind: normal
    mean: {u: 0.5 + 0.5 * sin(2 * pi * x / 32), v: 0.25 + 0.25 * sin(2 * pi * y / 32)}
    std: 0.1
    length_scale: 3
  spinup: 30
  per_member: true
observations:
  operator: {kind: points, field: u, count: 150}
  interval: 0.25
  noise_std: 0.05
filter:
  name: enkf
  particles: 20
  initial_particles: climate
  climatology_time: 25
  inflation: 1.05
  localization_radius: 2
  localization_patch: 2
ensemble: {members: 2}
time: {dt: 0.05, end: 30, burn_in: 15}
tolerances: []
save: [truth, estimate]
cases:
  LETKF: {}
  climatology: {filter: {name: climatology, climatology_time: 25}}
