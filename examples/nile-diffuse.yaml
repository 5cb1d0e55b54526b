# The level of the Nile with no prior at all: the first year's flow fixes it.
# The yearly flows at Aswan of 1871 to 1970 are from Cobb (1978), as the statsmodels package ships them.
name: nile-diffuse
model: {name: equations, equations: {volume: 0}}
observations:
  data: nile.csv
  format: {origin: 1871}
  noise_covariance: 15099
filter: {name: kalman, initial_covariance: diffuse, model_covariance: 1469.1, lag: all}
time: {dt: 1}
