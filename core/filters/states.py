"""What a filter carries through time. The engine integrates every field of it, beside the truth."""

from ..compiler import Matrix, Record, Size, Vector, zeros


class FilterState(Record):
    width: Size
    estimate: Vector = zeros("width")


class CovarianceState(FilterState):
    covariance: Matrix = zeros("width", "width")


class RootState(FilterState):
    directions: Size
    root: Matrix = zeros("width", "directions")
    """X, where the covariance is XX'."""


class DiffuseState(RootState):
    infinite: Matrix = zeros("width", "width")
    """B, where the covariance also has an infinite multiple of BB'; see `kalman/diffuse.py`."""


class EnsembleState(FilterState):
    count: Size
    particles: Matrix = zeros("width", "count")
    """One in each column."""
