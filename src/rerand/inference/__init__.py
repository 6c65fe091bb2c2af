"""Large-sample distributions, intervals, randomization tests and power."""
