# The rates of a predator and its prey, fitted to the pelts that the Hudson's Bay Company bought, 1900 to 1920.
name: lynx and hare fit
model:
  name: equations
  equations:                         # each variable's rate of change, per year
    hare: (a - b * lynx) * hare
    lynx: (d * hare - c) * lynx
  parameters: {a: 0.5, b: 0.03, c: 0.8, d: 0.03}  # the fit replaces these values
  noise: {hare: 0.1 * hare, lynx: 0.1 * lynx}     # random changes of about 10% in a year
observations:
  data: lynx-hare.csv                # relative to this file
  format: {origin: 1900}             # the year at which t = 0
ensemble: {initial: [30, 4]}         # the first estimate of hare and lynx
filter:
  name: unscented
  initial_covariance: [25, 4]        # the variances of that estimate
time: {dt: 0.1, end: 30}             # the data end at t = 20, so the last ten years are a forecast
search:
  over:                              # what to fit, and within which range
    model.parameters.a: {low: 0.2, high: 1}
    model.parameters.b: {low: 0.01, high: 0.06}
    model.parameters.c: {low: 0.4, high: 1.5}
    model.parameters.d: {low: 0.01, high: 0.06}
    observations.noise_std: {low: 0.5, high: 10}
