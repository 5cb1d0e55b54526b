# The Kalman filter recovers Lorenz 96's forcing, 8, from a first guess of 5.
name: forcing
model: {name: lorenz96, dim: 10, forcing: 8}
truth: {spinup: 10}
observations: {interval: 0.05, noise_std: 0.3}
filter:
  name: kalman
  inflation: 2
  estimate: {forcing: {guess: 5, variance: 9}}
ensemble: {members: 8, initial_std: 0.3}
time: {dt: 0.05, end: 50, burn_in: 10}
tolerances: [0.3]
