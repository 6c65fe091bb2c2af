"""From a job's spec to its stored draws."""
