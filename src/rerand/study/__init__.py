"""The simulation study: a config resolves into conditions, whose jobs give draws, metrics and verdicts."""

from pathlib import Path

COMMAND_VARIABLE = "RERAND_COMMAND"  # holds the `rerand study` command that is running, for advice to repeat it


def pipeline_root() -> Path:
    """Where the rules, configs and claims are: in an installed package, or in the checkout behind an editable one."""
    package = Path(__file__).parents[1]
    return package / "_pipeline" if (package / "_pipeline").is_dir() else package.parents[1]


def shipped_studies() -> dict[str, Path]:
    """Their files, by name."""
    files = sorted(pipeline_root().glob("config/*.yaml"))
    return {"paper" if file.stem == "config" else file.stem: file for file in files}
