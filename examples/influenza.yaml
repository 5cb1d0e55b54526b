# An epidemic model through the counts of boys in bed, in an outbreak of influenza at a boarding school.
# The counts are from the British Medical Journal of 4 March 1978.
name: influenza
model:
  name: equations
  definitions: {infections: beta * S * I / 763}
  equations: {S: -infections, I: infections - gamma * I}
  parameters: {beta: 1.7266, gamma: 0.5411}
observations:
  data: influenza.csv
  format: {time_unit: day, origin: 1978-01-21}
  operator: {kind: equations, equations: {in_bed: I}}
  distribution: {kind: negative_binomial, dispersion: 11.97}
filter: {name: none}
ensemble: {initial: [762, 1]}
time: {dt: 0.05}
