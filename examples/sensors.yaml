# How many Fourier modes of Lorenz 96 must be observed?
name: sensors
model: {name: lorenz96, dim: 18, forcing: 8}
observations:
  operator: {kind: fourier, count: 8}
filter: {name: tangent_splitting, gain: 10}
ensemble: {members: 100, initial_std: 0.01}
time: {dt: 0.01, end: 200, save_every: 0.5, stop_below: 1e-12}
tolerances: [1e-7]
sweep:
  observations.operator.count: [5, 6, 7, 8]
