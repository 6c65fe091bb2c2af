"""Where the workflow's own files are: its rules, configs and claims."""

from pathlib import Path


def pipeline_root() -> Path:
    """The copy in an installed package, or the checkout behind an editable one."""
    package = Path(__file__).parents[1]
    return package / "_pipeline" if (package / "_pipeline").is_dir() else package.parents[1]


def root_above(rules_folder: str) -> Path:
    """Rules that Snakemake fetched from a URL have no files beside them, and take those of the package."""
    root = Path(rules_folder).parents[1]
    return root if (root / "config" / "config.yaml").is_file() else pipeline_root()
