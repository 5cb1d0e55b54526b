"""Forecasts of what will be measured, and how well they have done."""
