# Which one variable of Rossler's system shows the other two best?
name: rossler
model:
  name: equations
  equations: {x: -y - z, y: x + a * y, z: b + z * (x - c)}
  parameters: {a: 0.2, b: 0.2, c: 5.7}
truth: {spinup: 100, per_member: true}
observations: {interval: 0.2, noise_std: 0.1, operator: {kind: components, indices: [0]}}
filter: {name: enkf, particles: 10, inflation: 1.02}
ensemble: {members: 32, initial_std: 1}
time: {dt: 0.02, end: 200, burn_in: 50}
tolerances: [0.1]
sweep:
  observations.operator.indices: [[0], [1], [2]]
