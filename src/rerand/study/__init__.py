"""The simulation study: config, populations, draws, metrics and claims."""
