# A random epidemic through the weekly cases of measles at Consett in 1948, by a particle filter.
# The counts and the model are from King & Ionides's course on simulation-based inference.
name: measles
model:
  name: equations
  discrete: true
  definitions:
    infections: binomial(S, 1 - exp(-beta * I * dt / N))
    recoveries: binomial(I, 1 - exp(-mu * dt))
  equations: {S: S - infections, I: I + infections - recoveries, H: H + recoveries}
  parameters: {beta: 3.788, mu: 2, rho: 0.05785, eta: 0.58846, N: 38000}
  initial: {S: round(eta * N), I: 1, H: 0}
  events: [{at: measurements, set: {H: 0}}]
observations:
  data: measles.csv
  operator: {kind: equations, equations: {cases: rho * H}}
  distribution: {kind: negative_binomial, dispersion: 10}
filter: {name: particle, particles: 5000}
ensemble: {members: 8}
time: {dt: 0.14285714285714285}  # a day
