"""Searches: fitting, tuning, thresholds and placement, given something that scores settings."""
