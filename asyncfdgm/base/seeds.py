"""Independent random streams from one seed."""

import hashlib

import numpy as np


def stream(seed: int, *purpose: str) -> np.random.Generator:
    """Return the generator for one purpose, such as `("loss", sender, receiver)`.

    Streams share nothing, so drawing more from one never changes another.
    """
    digest = hashlib.blake2b(repr((int(seed), *purpose)).encode(), digest_size=16).digest()
    return np.random.default_rng(int.from_bytes(digest))
