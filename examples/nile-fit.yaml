# The two variances of examples/nile.yaml, found from ranges that are a hundred times wide.
name: nile fit
model: {name: equations, equations: {volume: 0}}
observations:
  data: nile.csv
  format: {origin: 1871}
filter: {name: kalman, initial_covariance: 1e7, lag: all}
ensemble: {initial: [0]}
time: {dt: 1, end: 109}
search:
  over:
    observations.noise_covariance: {low: 1000, high: 100000}
    filter.model_covariance: {low: 100, high: 10000}
