# Three filters on Lorenz 63, each tuned, and then compared on members that the tuning never used.
name: tuning
model: {name: lorenz63}
truth: {spinup: 10, per_member: true}
observations: {interval: 0.25, noise_covariance: 2}
ensemble: {initial_std: 1}
time: {dt: 0.01, end: 200, burn_in: 16}
tolerances: []
cases:
  extended:
    filter: {name: kalman}
    search.over: {filter.inflation: {low: 1, high: 100000}}
  ensemble:
    filter: {name: enkf, particles: 10, rotate: true}
  adaptive:
    filter: {name: enkf, particles: 10, rotate: true, inflation: adaptive}
search:
  over:
    filter.inflation: {low: 1, high: 2}
