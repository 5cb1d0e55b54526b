# The posterior of the two variances of examples/nile.yaml, and a forecast that carries their doubt.
name: nile posterior
model: {name: equations, equations: {volume: 0}}
observations:
  data: nile.csv
  format: {origin: 1871}
filter: {name: kalman, initial_covariance: 1e7, lag: all}
ensemble: {initial: [0]}
time: {dt: 1, end: 109}
search:
  over:
    observations.noise_covariance: {low: 1000, high: 100000, log: true}
    filter.model_covariance: {low: 100, high: 10000, log: true}
  samples: 2000
