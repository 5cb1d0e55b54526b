# Can an ensemble Kalman filter track Lorenz 96 from noisy readings at 4 of its 12 sites?
name: ring
model: {name: lorenz96, dim: 12, forcing: 8}
truth:
  initial: {kind: normal}            # a random start
  spinup: 20                         # the model runs this long before t = 0
  per_member: true                   # each repeat has its own truth
observations:
  operator: {kind: components, indices: [0, 1, 2, 3]}  # which variables are observed
  interval: 0.05                     # the time between observations
  noise_std: 0.3                     # the standard deviation of their noise
filter: {name: enkf, particles: 12}
ensemble:
  members: 32                        # repeats of the whole experiment
  initial_std: 0.3                   # the error of the filter's first estimate
time: {dt: 0.05, end: 60, burn_in: 10}  # the scores leave out the burn-in
tolerances: []                       # do not report when the error falls below given levels
