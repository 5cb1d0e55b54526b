# Stochastic volatility: the logarithm h of the variance of a day's change wanders about its mean.
# The 1,000 daily changes of the S&P 500 from 1990, less their mean, are as the R package MASS ships them.
name: returns
model:
  name: equations
  discrete: true
  equations: {h: mu + phi * (h - mu)}
  noise: {h: sigma}
  parameters: {mu: -0.7, phi: 0.98, sigma: 0.12}
observations:
  data: returns.csv
  operator: {kind: equations, equations: {change: 0}}
  noise_std: exp(h / 2)
filter: {name: particle, particles: 20000, initial_covariance: stationary}
time: {dt: 1}
