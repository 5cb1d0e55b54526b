# A radar follows a target by its range and bearing. The bearing passes from 180 to -180 degrees on the way.
name: radar
model:
  name: equations
  equations: {x: vx, y: vy, vx: 0, vy: 0}
  noise: {vx: 0.02, vy: 0.02}
truth: {initial: [-20, 10, 0.1, -0.5], per_member: true}
observations:
  operator:
    kind: equations
    equations: {range: sqrt(x^2 + y^2), bearing: "180 / pi * atan2(y, x)"}
  periods: {bearing: 360}
  noise_std: [0.1, 1]
  interval: 1
ensemble: {members: 100, initial_std: 0.5}
time: {dt: 1, end: 60, burn_in: 10}
tolerances: [1]
cases:
  extended: {filter: {name: kalman}}
  ensemble: {filter: {name: enkf, particles: 50}}
