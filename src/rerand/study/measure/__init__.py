"""From stored draws to metrics, and from metrics to verdicts."""
