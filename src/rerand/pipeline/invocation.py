"""The study that a Snakemake command asks for, read without Snakemake's guesses and handed on to cluster jobs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rerand._errors import RerandError

RULE_NAMES = r"all|publish|population|simulate|measure|tabulate|record|claims|html_report|figure-\d+"
_PACKED = "_rerand"


@dataclass(frozen=True)
class Invocation:
    files: Sequence[Path] = ()
    overrides: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_command(cls, settings: Any) -> "Invocation":
        """From Snakemake's `ConfigSettings`. The files are read again, since its reader lets much through."""
        overrides = dict(settings.config)
        typed = dict(entry.split("=", 1) for entry in settings.config_args or [])
        for key, text in typed.items():
            if type(overrides.get(key)) in (int, float):  # Snakemake reads 2024_01 as 202401
                overrides[key] = text
        files = list(settings.configfiles)
        if _PACKED in overrides:
            packed = json.loads(bytes.fromhex(overrides.pop(_PACKED).removeprefix("x")))
            files = [*map(Path, packed["files"])]
            overrides = packed["overrides"] | overrides
        return cls(files, overrides)

    @classmethod
    def of_module(cls, config: Mapping[str, Any]) -> "Invocation":
        """From the `config` of a `module` statement."""
        if config and "study" not in config:
            raise RerandError("the module's config needs a `study`, to name its folders under results/ and figures/.")
        return cls([], config)

    def packed(self) -> str:
        """As one `--config` entry that no shell or YAML reader can alter. Snakemake quotes its own badly."""
        content = {"files": [_portable(file) for file in self.files], "overrides": self.overrides}
        return f"{_PACKED}=x{json.dumps(content).encode().hex()}"


def _portable(file: Path) -> str:
    """A job without a shared file system gets a copy of the working folder's files, in a folder of its own."""
    file = file.absolute()
    return str(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file)
