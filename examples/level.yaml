# A level that drifts at random, and is measured with noise. It serves as a twin experiment and as a live filter.
name: level
model: {name: linear_map, matrix: [[1]]}
truth: {initial: [0], noise_std: 1}
observations: {noise_std: 2, interval: 1}
filter: {name: kalman, initial_covariance: 100, model_covariance: 1}
ensemble: {initial: [0]}
time: {dt: 1, end: 100}
