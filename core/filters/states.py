"""What a filter carries through time. The engine integrates every field of it, beside the truth."""

from ..simd import Matrix, Record, Size, Vector, zeros


class State(Record):
    width: Size
    estimate: Vector = zeros("width")


class CovarianceState(State):
    covariance: Matrix = zeros("width", "width")


class RootState(State):
    directions: Size
    root: Matrix = zeros("width", "directions")
    """X, where the covariance is XX'."""


class EnsembleState(State):
    count: Size
    particles: Matrix = zeros("width", "count")
    """One in each column."""
