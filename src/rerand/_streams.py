"""Random streams keyed by names, so that no result depends on the order of work."""

import hashlib
import json

import numpy as np


def stream_seed(*names: object) -> int:
    """A 64-bit seed that depends on these JSON-serialisable names alone."""
    digest = hashlib.blake2b(json.dumps(names).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def stream(*names: object) -> np.random.Generator:
    return np.random.default_rng(stream_seed(*names))
