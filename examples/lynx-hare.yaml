# Lotka and Volterra's model through the thousands of pelts that the Hudson's Bay Company bought, 1900 to 1920.
name: lynx and hare
model:
  name: equations
  equations: {hare: (a - b * lynx) * hare, lynx: (d * hare - c) * lynx}
  parameters: {a: 0.54016, b: 0.02717, c: 0.79639, d: 0.02369}
observations:
  data: lynx-hare.csv
  format: {origin: 1900}
  distribution: {kind: lognormal}
  noise_std: 0.21923
filter: {name: none}
ensemble: {initial: [34.602, 5.8445]}
time: {dt: 0.05}
