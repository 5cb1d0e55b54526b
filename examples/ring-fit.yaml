# The forcing of Lorenz 96, and the size of the noise. The readings are simulated, with a forcing of 9 and noise of 0.5.
name: ring fit
model: {name: lorenz96, dim: 12}
observations:
  data: ring.csv
  operator: {kind: components, indices: [0, 3, 6, 9]}
filter: {name: unscented, initial_covariance: 13, model_covariance: 0.01, lag: all}
ensemble: {initial: {kind: normal, mean: 2, std: 0}}
time: {dt: 0.05, end: 22, burn_in: 5}
search:
  over:
    model.forcing: {low: 7.5, high: 10.5}
    observations.noise_std: {low: 0.2, high: 1}
