"""The truth, the estimate and the other states of a run."""
