# Can an ensemble Kalman filter track Lorenz 96 from noisy readings at 4 of its 12 sites?
name: ring
model: {name: lorenz96, dim: 12, forcing: 8}
truth: {initial: {kind: normal}, spinup: 20, per_member: true}
observations:
  operator: {kind: components, indices: [0, 1, 2, 3]}
  interval: 0.05
  noise_std: 0.3
filter: {name: enkf, particles: 12}
ensemble: {members: 32, initial_std: 0.3}
time: {dt: 0.05, end: 60, burn_in: 10}
tolerances: []
