"""What each variable of a run on data becomes in the average over a posterior. Each is in one list."""

from ...diagnostics import series
from ...diagnostics.errors.divergence import CAUSE
from ...diagnostics.predictions import back_tests, predicted
from ...diagnostics.uncertainty import second_pass

MEANS = (
    *("estimate", "forecast", "smoothed", "parameters", second_pass.MEAN),
    *("innovation", "group_bias", "innovation_map_bias"),
    *("normalised_innovation_squared", "group_normalised_innovation_squared"),
)
MEAN_SQUARES = (
    *("innovation_rms", "forecast_innovation_rms"),
    *("group_innovation_rms", "passive_innovation_rms", "innovation_map_rms"),
)
"""These are the roots of such."""
STDS = {
    "estimate_std": "estimate",
    "smoothed_std": "smoothed",
    "parameters_std": "parameters",
    second_pass.STD: second_pass.MEAN,
}
COVARIANCES = {"covariance": "estimate", "forecast_covariance": "forecast"}
"""These two follow the law of total variance. Each names the mean whose scatter it gains."""
WITH_MOMENTS = (*MEANS, *MEAN_SQUARES, *STDS, *COVARIANCES)
SPREADS = ("spread", "mean_spread")
"""From the average's `estimate_std`."""
OF_THE_MIXTURE = (*predicted.NAMES, *back_tests.SCORES)
OF_A_FAILURE = (CAUSE,)

_SHAPES = ("eigenvalues", "rank", "on_lyapunov_vectors", "on_eigenvectors")
AT_THE_MEDIANS = (
    *("log_likelihood", "censored_log_likelihood", "outlier_size", "outlier_time"),
    *(series.TIME, series.COUNT, series.LIKELIHOOD),
    *("lead_rmse", *back_tests.OF_PERSISTENCE, back_tests.ORIGINS),
    *("particles", "weights", "effective_sample_size", "collapsed_share", "fewest_ancestors", "inflation"),
    *("gated", "first_gated_time", "last_gated_time", "gated_innovation"),
    *("group_count", "group_impact", "group_noise_variance", "group_noise_variance_uncertainty"),
    *("group_rank_histogram", "innovation_map_count", "region_spread"),
    *(f"{name}_{shape}" for name in COVARIANCES for shape in _SHAPES),
    *("lyapunov_exponents", "lyapunov_step_error", "lyapunov_uncertainty", "lyapunov_history"),
    *("lyapunov_vectors", "error_exponents", "error_exponents_step_error", "basis"),
    *("detectability", "detectability_history", "gramian_eigenvalues", "alpha", "beta"),
    *("unobservable_subspace", "unobservable_dimension", "detectable"),
    *("attractor_bound", "critical_eta", "mse_bound"),
)
"""They describe the workings of one filter, or one setting of the model."""
