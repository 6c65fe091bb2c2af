"""The command behind every rule: `STEP --name FILE… --log FILE`, with the step's spec on standard input.

A step is a function in one of this folder's modules, and its keyword-only parameters are its named files.
They are in separate modules so that an edit to a later stage reruns no earlier one.
"""

import argparse
import gc
import importlib
import inspect
import json
import os
import sys
import time
import traceback
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from rerand._errors import RerandError

BAR_VARIABLE = "RERAND_PROGRESS_BAR"  # set while a bar is shown, which then shows the errors of failed jobs itself
CODE_VARIABLE = "RERAND_PLANNED_CODE"
RECOMPUTE_VARIABLE = "RERAND_RECOMPUTE"  # when this run began, if it is to trust no draw that was kept before; or 0
_STAGES = {
    "simulate": ("population", "simulate", "piece", "join_pieces", "controls", "copy"),
    "forecast": ("forecast_condition",),
    "measure": ("measure", "tabulate"),
    "draw": ("figure",),
    "report": ("record", "claims", "judge_readings", "table", "html_report", "publish"),
}
MODULES = {step: f"{__name__}.{stage}" for stage, steps in _STAGES.items() for step in steps}
_input_times: dict[str, int] = {}  # as they were when the step began
_terminal = 2  # the descriptor of standard error, before that became the log


class EditedError(BaseException):
    """It is no `Exception`, so that it cannot pass for a failed draw."""

    def __init__(self, file: object) -> None:
        super().__init__(f"{file} was edited after this run was planned. Run the study again.")


class PlannedCode:
    """Snakemake marks a result with the code that it planned, so a job must not run any other.

    This holds a checksum of each module, which is checked when it is imported, and of each input file.
    """

    def __init__(self, packed: str) -> None:
        self.modules, self.files = json.loads(zlib.decompress(bytes.fromhex(packed)) if packed else "[{}, {}]")

    @staticmethod
    def pack(modules: Mapping[str, Path], files: Iterable[Path]) -> str:
        checksums = {name: _checksum(file) for name, file in modules.items()}
        stamps = {str(file): (file.stat().st_mtime_ns, _checksum(file)) for file in files}
        return zlib.compress(json.dumps([checksums, stamps]).encode()).hex()

    def find_spec(self, name: str, *arguments: Any) -> None:
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :] if name in self.modules else []:
            if spec := finder.find_spec(name, *arguments):
                if not spec.origin or _checksum(Path(spec.origin)) != self.modules[name]:
                    raise EditedError(spec.origin or name)
                return

    def checked_times(self) -> dict[str, int]:
        """When each input file was last written."""
        times = {name: os.stat(name).st_mtime_ns for name in self.files if os.path.exists(name)}
        for name, written in times.items():
            if written != self.files[name][0] and _checksum(Path(name)) != self.files[name][1]:
                raise EditedError(name)
        return times


def _checksum(file: Path) -> int:
    return zlib.crc32(file.read_bytes())


@cache
def _planned_code() -> PlannedCode:
    planned = PlannedCode(os.environ.get(CODE_VARIABLE, ""))
    if planned.modules:
        sys.meta_path.insert(0, planned)
    return planned


def load_step(name: str) -> ModuleType:
    gc.set_threshold(100_000)  # collecting during imports costs a short job a fifth of its time
    _planned_code()
    return importlib.import_module(MODULES[name])


def tell(message: str) -> None:
    if BAR_VARIABLE not in os.environ:
        os.write(_terminal, f"{message}\n".encode(errors="replace"))


def _run(name: str, arguments: Sequence[str]) -> None:
    step = getattr(load_step(name), name)
    parameters = inspect.signature(step).parameters
    parser = argparse.ArgumentParser(prog=name, allow_abbrev=False)
    for key, parameter in parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            count = None if parameter.annotation is Path else "*"
            given: Any = {"required": True} if parameter.default is parameter.empty else {"default": parameter.default}
            parser.add_argument(f"--{key.replace('_', '-')}", type=Path, nargs=count, **given)
    values = vars(parser.parse_args(arguments))
    if "spec" in parameters:
        values["spec"] = sys.stdin.buffer.read().decode()
    reads_inputs = name in (*_STAGES["simulate"], "forecast_condition", "measure")
    _input_times.clear()
    _input_times.update(_planned_code().checked_times() if reads_inputs else {})
    step(**values)
    check_inputs()


def check_inputs() -> None:
    if edited := [file for file, written in _input_times.items() if os.stat(file).st_mtime_ns != written]:
        raise EditedError(edited[0])


def main(arguments: Sequence[str]) -> int:
    """Whatever the step prints goes to its log, and any error last."""
    global _terminal
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("step")
    parser.add_argument("--log", type=Path, required=True)
    known, files = parser.parse_known_args(arguments)
    started = time.time()
    _terminal = os.dup(2)
    try:
        with known.log.open("wb") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        _run(known.step, files)
        print(f"Finished in {time.time() - started:.1f} s.", flush=True)
    except (Exception, EditedError) as error:
        is_explained = isinstance(error, RerandError | EditedError)
        message = (
            f"Error: {error}" if is_explained else f"Error: {type(error).__name__}: {error}\n{traceback.format_exc()}"
        )
        with suppress(OSError):  # the fault may be a full disk
            print(f"\n{message}", flush=True)
            tell(message)
            return 1
        os.write(_terminal, f"{message}\n".encode(errors="replace"))
        return 1
    gc.freeze()  # collecting at exit is as costly
    return 0
