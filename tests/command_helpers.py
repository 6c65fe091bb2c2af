"""Running the `rerand` command in this process."""

import html
import io
import json
import re
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from unittest import mock

import pytest
import typer.main

from rerand.cli.main import main

built_once = cache(typer.main.get_command)  # building the parser takes longer than most commands


@dataclass
class Printed:
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def rerand_command(line, status=0):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["rerand", *shlex.split(line)]),
        mock.patch.object(typer.main, "get_command", built_once),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    assert stopped.value.code == status, err.getvalue()
    return Printed(out.getvalue(), err.getvalue())


def text_of(page):
    with open(page, encoding="utf-8") as file:
        body = file.read().partition("<body")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def commands(script):
    """A command goes on past a backslash, and through the quotes of `python -c`."""
    found = re.findall(r'python -c "\n.*?\n"|\S[^\n]*', script.replace("\\\n", ""), re.DOTALL)
    return [shlex.split(command, comments=True) for command in found if not command.startswith("#")]
