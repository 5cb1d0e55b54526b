"""Filters that carry a root of their covariance: the extended and the unscented Kalman filter."""
