"""After the experiment: estimates, intervals and tests."""
