"""What the Snakemake workflow calls."""
