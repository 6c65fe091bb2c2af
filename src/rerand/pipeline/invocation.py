"""The study that a Snakemake command asks for, read without Snakemake's guesses and handed on to cluster jobs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from yaml import BaseLoader, load

import rerand._yaml as yaml
from rerand._errors import RerandError
from rerand.study import pipeline_root
from rerand.study.conditions import merged
from rerand.study.fields import from_json, to_json
from rerand.study.loading import as_config

_PACKED = "_rerand"


@dataclass(frozen=True)
class Invocation:
    """`entries` are those of `--config`, as they were typed. `values` came to Snakemake from Python."""

    files: Sequence[Path] = ()
    entries: Sequence[str] = ()
    values: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_command(cls, settings: Any) -> "Invocation":
        """From Snakemake's `ConfigSettings`. Files and entries are read again, since its reader loses their types."""
        entries = [entry for entry in settings.config_args or [] if not entry.startswith(f"{_PACKED}=")]
        if _PACKED in settings.config:
            packed = from_json(bytes.fromhex(settings.config[_PACKED].removeprefix("x")))
            return cls([*map(Path, packed["files"])], packed["entries"] + entries, packed["config"])
        typed = {entry.partition("=")[0] for entry in entries}
        return cls(
            settings.configfiles, entries, {key: own for key, own in settings.config.items() if key not in typed}
        )

    @classmethod
    def of_module(cls, config: Mapping[str, Any], settings: Any) -> "Invocation":
        """From the `config` of a `module` statement. Its nested values from `--config` have arrived as text."""
        if config and "study" not in config:
            raise RerandError("the module's config needs a `study`, to name its folders under results/ and figures/.")
        typed: dict[tuple[str, str], Any] = {}
        for key, _, text in (entry.partition("=") for entry in settings.config_args or []):
            if text.startswith(("{", "[")):
                with suppress(RerandError, ValueError):  # the entry may be the host's own, which is not ours to refuse
                    ours = _leaves(yaml.parse_value(text, key), key)
                    theirs = _leaves(load(text, BaseLoader), key)
                    typed |= {as_text: value for as_text, (_, value) in zip(theirs, ours, strict=True)}
        return cls(values=_retyped(config, typed))

    @property
    def overrides(self) -> dict[str, Any]:
        values = as_config(self.values)
        for entry in self.entries:
            values = merged(values, as_config(_parsed(entry)))
        return values

    def packed(self) -> str:
        """As one `--config` entry that no shell or YAML reader can alter. Snakemake quotes its own badly."""
        content = {"files": [*map(_portable, self.files)], "entries": self.entries, "config": as_config(self.values)}
        return f"{_PACKED}=x{to_json(content).encode().hex()}"


def root_above(rules_folder: str) -> Path:
    """Rules that Snakemake fetched from a URL have no files beside them, and take those of the package."""
    root = Path(rules_folder).parents[1]
    return root if (root / "config" / "config.yaml").is_file() else pipeline_root()


def _parsed(entry: str) -> dict[str, Any]:
    key, _, text = entry.partition("=")
    return {key: yaml.parse_value(text, f"--config {key}")}


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each scalar, with the nearest key above it. A key has the empty one."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from [("", name), *_leaves(item, str(name))]
    elif isinstance(value, list):
        for item in value:
            yield from _leaves(item, key)
    else:
        yield key, value


def _retyped(value: Any, typed: Mapping[tuple[str, str], Any], key: str = "") -> Any:
    if isinstance(value, Mapping):
        names = {name: _retyped(name, typed) for name in value}
        # The host's file may have the number that --config spells, as a key of its own.
        names |= {name: yaml.as_values(own) for name, own in names.items() if yaml.as_values(own) in value}
        return {names[name]: _retyped(item, typed, str(name)) for name, item in value.items()}
    if isinstance(value, list):
        return [_retyped(item, typed, key) for item in value]
    return typed.get((key, value), value) if isinstance(value, str) else value


def _portable(file: Path) -> str:
    """A job without a shared file system gets a copy of the working folder's files, in a folder of its own."""
    file = file.absolute()
    return str(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file)
