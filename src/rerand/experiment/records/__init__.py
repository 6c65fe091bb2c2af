"""The design file, and whether a table agrees with it."""
