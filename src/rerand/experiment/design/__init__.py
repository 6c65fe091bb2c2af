"""Before the experiment: the design, its assignment, and the check that an assignment came from it."""
