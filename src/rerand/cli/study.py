"""`rerand study`: Snakemake on the workflow that ships in the package."""

import codecs
import itertools
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from rerand._errors import RerandError, unknown
from rerand._words import names_in
from rerand.cli.flags import Categorical, Clusters, Decimal, Encoding, Missing, Sheet, Strata
from rerand.pipeline import RULE_NAMES
from rerand.study import COMMAND_VARIABLE, pipeline_root, shipped_studies

_SUFFIXES = (".yaml", ".yml")
_CONFIG_FLAGS = ("--config", "-C")


def study(
    arguments: Annotated[
        list[str] | None, Argument(metavar="[STUDY] [SNAKEMAKE ARGUMENTS]...", show_default=False)
    ] = None,
    cores: Annotated[str, Option(help="How many cores to use.")] = "all",
    table: Annotated[Path | None, Option(help="Instead of STUDY: ask whether it would help on this table.")] = None,
    outcome: Annotated[str | None, Option(help="The table's outcome, without treatment.")] = None,
    covariates: Annotated[list[str] | None, Option(help="Its columns to balance and adjust for.")] = None,
    effect: Annotated[float | None, Option(help="The effect to assume, for the power; by default none.")] = None,
    n: Annotated[list[str] | None, Option(help="The sample sizes; by default the table's, up to 1000.")] = None,
    arms: Annotated[int | None, Option(help="How many equal arms; by default 2.")] = None,
    strata: Strata = None,
    clusters: Clusters = None,
    categorical: Categorical = None,
    missing: Missing = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Run a simulation study into results/ and figures/ here.

    STUDY is a YAML file, or a shipped one: quick, sharp, readings, nsw, p-hacking, lin-small-samples, criteria,
    samplers, multi-arm, nonlinear-balance, estimands, interference or calibration. Without it, the paper runs at
    full size. Targets and other options go to Snakemake; --verbose shows its log.
    """
    if sys.platform == "win32":
        raise RerandError("a study's jobs need bash, so on Windows run it inside WSL. The other commands work here.")
    lists = {"covariates": covariates, "strata": strata, "categorical": categorical, "missing": missing}
    dgp: dict[str, Any] = {
        "outcome": outcome,
        "effect": effect,
        "clusters": clusters,
        "sheet": sheet,
        "encoding": encoding,
    }
    dgp |= {"decimal": decimal} | {name: names_in(given) or None for name, given in lists.items()}
    dgp = {name: value for name, value in dgp.items() if value is not None}
    if table is None:
        if dgp or n or arms:
            raise RerandError(f"--{next(iter(dgp), 'n' if n else 'arms')} describes a table, so it needs --table.")
        raise typer.Exit(run_snakemake(arguments or [], cores))
    from rerand.cli import worth

    file = worth.write_study(pipeline_root(), table, dgp, names_in(n), arms or 2)
    print(f"Wrote {file}. Edit it and run `rerand study {file}` to ask more.", file=sys.stderr)
    arguments = arguments or []
    targets = list(itertools.takewhile(lambda argument: not argument.startswith("-"), arguments))
    status = 0 if targets or "forecast" in arguments else run_snakemake([str(file), "forecast", *arguments], cores)
    status = status or run_snakemake([str(file), *arguments], cores)
    if status == 0 and "forecast" not in arguments:
        worth.print_worth(file)
    raise typer.Exit(status)


def run_snakemake(arguments: list[str], cores: str) -> int:
    root = pipeline_root()
    repeat = shlex.join(["rerand", "study", *arguments])
    file = _study_file(arguments)
    arguments = _with_nested_keys(_with_shipped_profiles(root, arguments[1:] if file else arguments))
    if file:
        arguments = _with_file(file, arguments)
    # Snakemake keeps the last of a repeated option, so the user's come after these.
    defaults = ["--logger", "rerand", "--scheduler", "greedy"]
    fixed = ["--snakefile", str(root / "Snakefile"), "--rerun-incomplete", "--cores", cores]
    # With -P, a file in the working folder hides no installed module, here as in the jobs.
    return _wait_for([sys.executable, "-P", "-m", "snakemake", *defaults, *fixed, *arguments], repeat)


def _wait_for(command: list[str], repeat: str) -> int:
    """Its exit status. If we are told to end, Snakemake and its jobs end too."""
    ended_by = []

    def end(number: int, frame: object) -> None:
        import psutil

        ended_by.append(number)
        with suppress(psutil.Error):
            jobs = psutil.Process(snakemake.pid).children(recursive=True)
            snakemake.send_signal(signal.SIGINT)  # on which it cancels cluster jobs, and unlocks its folder
            for job in jobs:
                with suppress(psutil.Error):
                    job.terminate()

    # A terminal's interrupt reaches Snakemake too, which ends its jobs in good order.
    usual = {signal.SIGINT: signal.signal(signal.SIGINT, lambda number, frame: None)}
    snakemake = subprocess.Popen(command, env=os.environ | {COMMAND_VARIABLE: repeat})
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            usual[number] = signal.signal(number, end)
    status = snakemake.wait()
    for number, handler in usual.items():
        signal.signal(number, handler)
    return 128 + ended_by[0] if ended_by else status


def _study_file(arguments: list[str]) -> Path | None:
    """The file that the first argument means, unless that is an option or a target."""
    if not arguments or arguments[0].startswith("-"):
        return None
    name = arguments[0]
    shipped = shipped_studies()
    if Path(name).suffix.lower() in _SUFFIXES:
        return Path(name)
    if name in shipped and name != "paper":
        return shipped[name]
    if name == "config":  # the paper's file, by its own name
        return shipped["paper"]
    if any(argument.startswith("--config") for argument in arguments) and not _own_files(name):
        return None  # that config may have a figure of this name
    if name == "forecast" and _own_files(name):  # a study of this name is older than the target
        return _own_files(name)[0]
    if _is_target_of_paper(name, shipped["paper"]):
        return None
    if own := _own_files(name):
        return own[0]
    if name == "paper":
        return shipped["paper"]
    raise RerandError(f"there is no {name}.yaml, and the paper has no such target; {unknown('study', name, shipped)}")


def _own_files(name: str) -> list[Path]:
    files = (Path(name + spelling) for suffix in _SUFFIXES for spelling in (suffix, suffix.upper()))
    return [file for file in files if file.is_file()]


def _is_target_of_paper(name: str, paper: Path) -> bool:
    from rerand._yaml import read_mapping

    is_output = not {"results", "figures"}.isdisjoint(Path(name).parts[:-1])
    return is_output or bool(re.fullmatch(f"{RULE_NAMES}|forecast", name)) or name in read_mapping(paper)["figures"]


def _with_file(file: Path, arguments: list[str]) -> list[str]:
    from rerand._yaml import read_mapping
    from rerand.pipeline.invocation import Invocation

    read_mapping(file)  # Snakemake's own message for a syntax error has no line number
    if any(argument.startswith("--configfile") for argument in arguments):
        raise RerandError("give the study's file once, either first or after --configfile.")
    end = arguments.index("--") if "--" in arguments else len(arguments)
    if not file.read_bytes().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return [*arguments[:end], "--configfile", str(file), *arguments[end:]]
    # Snakemake cannot read UTF-16, so only the workflow is told of such a file.
    if flags := [at for at, argument in enumerate(arguments) if argument in _CONFIG_FLAGS]:
        return [*arguments[: flags[-1] + 1], Invocation([file]).packed(), *arguments[flags[-1] + 1 :]]
    return [*arguments[:end], "--config", Invocation([file]).packed(), *arguments[end:]]


def _with_shipped_profiles(root: Path, arguments: list[str]) -> list[str]:
    profiles = root / "workflow" / "profiles"
    return [
        str(profiles / argument)
        if before == "--profile" and not Path(argument).exists() and (profiles / argument).is_dir()
        else argument
        for before, argument in zip(["", *arguments], arguments, strict=False)
    ]


def _with_nested_keys(arguments: list[str]) -> list[str]:
    """Snakemake takes `--config a={b: 1}`, but not `--config a.b=1`."""
    from rerand._yaml import is_yaml

    result = []
    in_config = False
    for argument in arguments:
        key, _, value = argument.partition("=")
        if argument.startswith("-"):
            in_config = argument in _CONFIG_FLAGS
        elif in_config and "." in key and "=" in argument:
            top, *inner = key.split(".")
            value = value if is_yaml(value) else json.dumps(value, ensure_ascii=False)
            for name in reversed(inner):
                value = f"{{{name if is_yaml(name) else json.dumps(name)}: {value}}}"
            argument = f"{top}={value}"
        result.append(argument)
    return result
