"""Copies a finished study's tables and images to their folders under `published/`."""

import shutil
from pathlib import Path

from rerand._files import replacing


def run(*, results: list[Path], images: list[Path], results_to: Path, images_to: Path) -> None:
    targets = {results_to / path.name: path for path in results} | {images_to / path.name: path for path in images}
    for target, source in targets.items():
        with replacing(target) as scratch:
            shutil.copyfile(source, scratch)
    for stale in set(images_to.glob("*.png")) - targets.keys():
        stale.unlink()
