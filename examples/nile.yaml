# The level of the Nile, as a random walk that is seen through noise, smoothed, and a forecast for ten years.
# The yearly flows at Aswan of 1871 to 1970 are from Cobb (1978), as the statsmodels package ships them.
name: nile
model: {name: equations, equations: {volume: 0}}
observations:
  data: nile.csv
  format: {origin: 1871}
  noise_covariance: 15099
filter: {name: kalman, initial_covariance: 1e7, model_covariance: 1469.1, lag: all}
ensemble: {initial: [0]}
time: {dt: 1, end: 109}
