"""`rerand study`: Snakemake on the workflow that ships in the package."""

import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from rerand._errors import RerandError


def study(
    arguments: Annotated[
        list[str] | None, Argument(metavar="[STUDY] [SNAKEMAKE ARGUMENTS]...", show_default=False)
    ] = None,
    cores: Annotated[str, Option(help="How many cores to use.")] = "all",
) -> None:
    """Run a simulation study into results/ and figures/ here.

    STUDY is a YAML file, or a shipped one: quick, nsw, p-hacking, lin-small-samples, criteria or samplers.
    Without it, the paper runs at full size. Targets and other options go to Snakemake.
    """
    raise typer.Exit(run_study(arguments or [], cores))


def pipeline_root() -> Path:
    """The copy in an installed package, or the checkout behind an editable one."""
    package = Path(__file__).parents[1]
    return package / "_pipeline" if (package / "_pipeline").is_dir() else package.parents[1]


def run_study(arguments: list[str], cores: str) -> int:
    root, overlay = pipeline_root(), []
    if arguments and not arguments[0].startswith("-"):
        own, shipped = Path(arguments[0]), root / "config" / f"{arguments[0]}.yaml"
        if own.suffix in (".yaml", ".yml") or shipped.is_file():
            from rerand._yaml import read_mapping

            file = own if own.suffix else shipped
            read_mapping(file)  # Snakemake's own message for a syntax error has no line number
            if any(argument.startswith("--configfile") for argument in arguments):
                raise RerandError("give the study's file once, either first or after --configfile.")
            overlay, arguments = ["--configfile", str(file)], arguments[1:]
    profiles = root / "workflow" / "profiles"
    arguments = [
        str(profiles / argument)
        if before == "--profile" and not Path(argument).exists() and (profiles / argument).is_dir()
        else argument
        for before, argument in zip(["", *arguments], arguments, strict=False)
    ]
    command = [
        sys.executable,
        "-m",
        "snakemake",
        *arguments,
        "--snakefile",
        str(root / "Snakefile"),
        "--rerun-incomplete",
    ]
    return subprocess.run([*command, "--cores", cores, *overlay], check=False).returncode
