"""Copies a finished study to `published/`: the paper there itself, and any other to a folder of its own."""

import shutil
from pathlib import Path

from rerand._files import replacing


def run(*, results: list[Path], images: list[Path]) -> None:
    targets = {_published(path): path for path in [*results, *images]}
    for target, source in targets.items():
        with replacing(target) as scratch:
            shutil.copyfile(source, scratch)
    for folder in {_published(image).parent for image in images}:
        for stale in set(folder.glob("*.png")) - targets.keys():
            stale.unlink()


def _published(path: Path) -> Path:
    study = path.parent
    return study.parent / "published" / ("" if study.name == "paper" else study.name) / path.name
