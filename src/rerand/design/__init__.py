"""Balance criteria, thresholds and samplers."""
