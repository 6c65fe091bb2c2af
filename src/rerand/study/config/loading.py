"""From YAML files to a checked config."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rerand._errors import RerandError
from rerand.study.config.inherited_words import without
from rerand.study.config.layers import merge_layers
from rerand.study.config.model import Config
from rerand.study.config.references import check_references
from rerand.study.config.words import problems_with_words
from rerand.study.fields import validated


def load_config(files: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Config:
    """The paper's file, then any overlays, then command-line overrides."""
    values, inherited = merge_layers(files[0], files[1:], overrides or {})
    config = validated(Config, values)
    check_references(config)
    problems = problems_with_words(config)
    for place, problem in problems.items():
        if place not in inherited:
            raise RerandError(f"{'.'.join(place)}: {problem}")
    # A narrower run lacks some of the cells that inherited words quote, and gets computed ones in their place.
    return validated(Config, without(values, set(problems))) if problems else config
