"""Writes down the resolved config."""

import json
from pathlib import Path

from rerand._files import write_text


def run(spec: str, *, record: Path) -> None:
    write_text(record, json.dumps({"format": 1} | json.loads(spec), indent=1, ensure_ascii=False) + "\n")
