# Phenobarbital in 59 newborn infants, each with its own doses and blood samples (Grasela & Donn 1985, as R's
# nlme ships the data). The amount A jumps by each dose and is cleared at the rate cl / v.
# Pooled, the best fit is cl = 0.00494, v = 0.999 and a noise of 5.33, with a log-likelihood of -479.31.
name: phenobarbital
model:
  name: equations
  equations: {A: -cl / v * A}
  parameters: {cl: 0.005, v: 1}   # clearance and volume, per kg
  initial: {A: 0}
  events:
    - {at: dose, set: {A: A + dose}}
inputs: {columns: [dose, Wt]}
observations:
  data: phenobarbital.csv
  series: Subject
  pooled: true
  operator: {kind: equations, equations: {conc: A / (v * Wt)}}
filter: {name: none}
time: {dt: 4}   # hours; a step is cut short at each dose and sample
search:
  over:
    model.parameters.cl: {low: 0.001, high: 0.05}
    model.parameters.v: {low: 0.2, high: 5}
    observations.noise_std: {low: 0.5, high: 50}
