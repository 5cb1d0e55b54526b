"""The posterior of searched numbers, and the evidence, by sequential Monte Carlo."""
