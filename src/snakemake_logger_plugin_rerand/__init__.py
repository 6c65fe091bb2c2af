"""Snakemake finds `--logger rerand` by the name of this package."""

from rerand.pipeline.progress import LogHandler

__all__ = ["LogHandler"]
