# A level with a slope, and a season, through the logarithm of the thousands of airline passengers in each
# month from 1949 to 1960 (Box & Jenkins). The first 13 months fix the 13 states, and are not scored.
# It is fitted, tested from every month, and then forecasts two years.
name: airline
model:
  name: equations
  discrete: true
  equations: {
    level: level + slope, slope: slope,
    s1: -(s1 + s2 + s3 + s4 + s5 + s6 + s7 + s8 + s9 + s10 + s11),
    s2: s1, s3: s2, s4: s3, s5: s4, s6: s5, s7: s6, s8: s7, s9: s8, s10: s9, s11: s10}
observations:
  data: airline.csv
  format: {time_unit: month}
  operator: {kind: matrix, rows: [[1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]]}
  columns: [log_passengers]
filter:
  name: kalman
  initial_covariance: 1e6
  model_covariance: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]
ensemble: {initial: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
time: {dt: 1, burn_in: 12.5, end: 167}
diagnostics: {leads: [1, 12, 24]}
search:
  over:
    observations.noise_covariance: {low: 1e-6, high: 1e-2}
    filter.model_covariance.0: {low: 1e-6, high: 1e-2}
    filter.model_covariance.1: {low: 1e-12, high: 1e-4}
    filter.model_covariance.2: {low: 1e-6, high: 1e-2}
