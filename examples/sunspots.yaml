# Which period and damping best explain the sunspot cycle?
# The yearly sunspot numbers of 1700 to 2008 are from NOAA's National Geophysical Data Center, as the
# statsmodels package ships them. They are in the public domain.
name: sunspots
model:
  name: equations
  equations:
    sunspots: trend
    trend: -(2 * pi / period)^2 * (sunspots - mean) - damping * trend
  parameters: {period: 11, damping: 0.3, mean: 50}
observations:
  data: sunspots.csv
  format: {origin: 1700} # t = 0; the store and the plots keep the years, 1700 to 2008
  operator: {kind: components, indices: [0]}
  noise_std: 5
filter: {name: kalman, initial_covariance: [1600, 400], model_covariance: [0, 300]}
ensemble: {initial: [50, 0]}
time: {dt: 0.1}
sweep:
  model.parameters.damping: [0.1, 0.3, 1]
  model.parameters.period: {start: 7, stop: 15, num: 9}
