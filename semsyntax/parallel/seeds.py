"""Seeds that do not depend on how the work is shared out."""

import numpy as np


def seed_streams(seed: int | np.random.SeedSequence | None, n: int) -> list[np.random.SeedSequence]:
    """`n` independent seeds for `numpy.random.default_rng`. The k-th does not depend on `n`."""
    root = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    # Not `root.spawn`, which would give other streams when it is called again.
    return [np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, k)) for k in range(n)]


def settle_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that is short enough to report and to type."""
    return int(np.random.default_rng().integers(10**9)) if seed is None else seed
