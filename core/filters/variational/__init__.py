"""Methods with a fixed background covariance: 3DVAR, 4D-Var and the baselines."""
