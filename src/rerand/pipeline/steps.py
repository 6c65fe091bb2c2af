"""The command behind every rule: `STEP --name FILE… --log FILE`, with the step's spec on standard input.

A step is a module of `rules/`. The keyword-only parameters of its `run` function are its named files.
"""

import argparse
import gc
import importlib
import inspect
import os
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from rerand._errors import RerandError

BAR_VARIABLE = "RERAND_PROGRESS_BAR"  # set while a bar is shown, which then shows the logs of failed jobs itself


def tell(message: str) -> None:
    if BAR_VARIABLE not in os.environ:
        print(message, file=sys.stderr, flush=True)


def load_step(name: str) -> ModuleType:
    gc.set_threshold(100_000)  # collecting during imports costs a short job a fifth of its time
    return importlib.import_module(f"rerand.pipeline.rules.{name}")


def _default_of(parameter: inspect.Parameter) -> dict[str, Any]:
    return {"required": True} if parameter.default is parameter.empty else {"default": parameter.default}


def _run(name: str, arguments: Sequence[str]) -> None:
    run = load_step(name).run
    parameters = inspect.signature(run).parameters
    parser = argparse.ArgumentParser(prog=name, allow_abbrev=False)
    for key, parameter in parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            count = None if parameter.annotation is Path else "*"
            parser.add_argument(f"--{key.replace('_', '-')}", type=Path, nargs=count, **_default_of(parameter))
    values = vars(parser.parse_args(arguments))
    if "spec" in parameters:
        values["spec"] = sys.stdin.buffer.read().decode()
    run(**values)


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("step")
    parser.add_argument("--log", type=Path, required=True)
    known, files = parser.parse_known_args(arguments)
    started = time.time()
    try:
        _run(known.step, files)
    except Exception as error:
        message = f"Error: {error}\n" if isinstance(error, RerandError) else traceback.format_exc()
        with suppress(OSError):  # the fault may be a full disk
            known.log.write_text(message, encoding="utf-8")
            tell(message)
            return 1
        print(message, file=sys.stderr, flush=True)
        return 1
    known.log.write_text(f"Finished in {time.time() - started:.1f} s.\n", encoding="utf-8")
    gc.freeze()  # collecting at exit is as costly
    return 0
