# Satellite tracks cross an ocean basin. Would moorings or current meters add more?
name: networks
model: {name: quasi_geostrophic, points: 65, friction: 1e-10}
truth: {spinup: 4000, per_member: true}
observations:
  operator:
    kind: stack
    operators:
      tracks: {kind: tracks, count: 100}
      moorings: {kind: points, count: 30}
      currents: {kind: points, count: 30, expression: [u, v]}
  noise_std: {tracks: 2, moorings: 0.5, currents: 10}
  interval: 5
filter:
  name: enkf
  particles: 25
  inflation: 1.03
  localization_radius: 0.08
  localization_patch: 2
  initial_particles: climate
  climatology_time: 1250
ensemble: {members: 4}
time: {dt: 2.5, end: 1000, burn_in: 400}
diagnostics:
  regions:
    west: {x: [0, 0.3]}
    east: {x: [0.31, 1]}
tolerances: []
cases:
  tracks: {observations.passive: [moorings, currents]}
  with moorings: {observations.passive: [currents]}
  with currents: {observations.passive: [moorings]}
