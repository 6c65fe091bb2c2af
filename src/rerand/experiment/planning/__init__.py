"""Before the design: power and sample size."""
