"""Limit laws, intervals, randomization tests and power."""
