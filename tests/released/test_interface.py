"""Released calls and command lines are still accepted. Only add to `signatures.json` and `flags.json`."""

import inspect
import json
import re
from operator import attrgetter
from pathlib import Path

import pytest
from command_helpers import rerand_command

import rerand

# By name: each parameter's kind and the `repr` of its default, if it has one, in order.
SIGNATURES = json.loads(Path(__file__).with_name("signatures.json").read_text())
# By command: the flags that take one value, those that may repeat, and the switches.
FLAGS = json.loads(Path(__file__).with_name("flags.json").read_text())


def signature_of(name):
    return inspect.signature(attrgetter(name)(rerand))


def names_of_kind(name, *kinds):
    return [parameter for parameter, released in SIGNATURES[name].items() if released["kind"] in kinds]


def test_every_name_is_exported():
    released = {name.partition(".")[0] for name in SIGNATURES} | {"RerandError", "RerandWarning"}
    assert released <= set(rerand.__all__)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_places(name):
    positional = names_of_kind(name, "POSITIONAL_OR_KEYWORD")
    bound = signature_of(name).bind_partial(*positional)
    assert bound.arguments == {parameter: parameter for parameter in positional}


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_no_new_one_is_required(name):
    named = names_of_kind(name, "POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
    bound = signature_of(name).bind(**dict.fromkeys(named))
    assert bound.arguments.keys() == set(named)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_defaults(name):
    released = {parameter: own["default"] for parameter, own in SIGNATURES[name].items() if "default" in own}
    parameters = signature_of(name).parameters
    assert {parameter: repr(parameters[parameter].default) for parameter in released} == released


@pytest.mark.parametrize("command", ["design", "audit", "analyze", "power"])
def test_a_command_takes_all_its_flags(command):
    """The line is parsed before help is shown, and `=` is refused by a flag that has become a switch."""
    flags = FLAGS[command]
    values = [f"{flag}=1" for flag in flags["one value"] + 2 * flags["may repeat"]]
    assert f"{command} [OPTIONS]" in rerand_command(f"{command} {' '.join(values)} -h").out
    for switch in flags["switches"]:
        assert f"{command} [OPTIONS]" in rerand_command(f"{command} {switch} --help").out


def test_study_lists_all_its_flags():
    """It leaves unknown flags to Snakemake, so parsing a line would prove nothing."""
    listed = re.findall(r"^  (--[\w-]+)", rerand_command("study --help").out, re.MULTILINE)
    assert set(listed) >= {*FLAGS["study"]["one value"], *FLAGS["study"]["may repeat"]}
