# Waves in a closed basin of rotating shallow water. Do 30 gauges of the height also reveal the currents?
name: shallow-water
model:
  name: equations
  grid:
    x: {points: 33, length: 1, periodic: false}
    y: {points: 33, length: 1, periodic: false}
  stencil:
    h: -dx(h * u) - dy(h * v) + nu * laplacian(h)
    u: -u * dx(u) - v * dy(u) + f * v - g * dx(h) + nu * laplacian(u)
    v: -u * dx(v) - v * dy(v) - f * u - g * dy(h) + nu * laplacian(v)
  walls: {h: no_flux}  # the water stands still on the walls, so u and v are fixed there
  parameters: {g: 1, f: 5, nu: 0.001}
truth:
  initial: {kind: normal, mean: {h: 1}, std: {h: 0.05}, length_scale: 0.2}
  per_member: true
observations:
  operator: {kind: points, field: h, count: 30}
  interval: 0.1
  noise_std: 0.005
filter:
  name: enkf
  particles: 40
  initial_covariance: {std: {h: 0.05}, length_scale: 0.2}
  localization_radius: 0.5
  localization_patch: 3
ensemble: {members: 4, initial: {h: 1}}
time: {dt: 0.02, end: 4, burn_in: 2}
tolerances: []
save: [truth, estimate, estimate_std]
cases:
  LETKF: {}
  free run: {filter: {name: none}}
