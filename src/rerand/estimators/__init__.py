"""Estimators of the average treatment effect, with their variances."""
