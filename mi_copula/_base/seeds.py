"""Seeds. NumPy's global generator is never touched."""

from collections.abc import Iterator

import numpy as np

from mi_copula._base.errors import require_count

Seed = int | np.random.Generator | None
# Fitting and imputing use separate streams, so one seed can serve both.
FITTING, IMPUTING, PREDICTING, NOISE, SAMPLING, ROUNDING, MATCHING, RESERVE, CLUSTERS = range(9)
# The stride of `PCG64.jumped`: the period divided by the golden ratio.
_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835


def resolve_seed(seed: Seed) -> int:
    """A number that can be recorded, and that repeats the result when given as the seed."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    require_count("seed", seed, least=0)
    return int(seed)


def generator(seed: int, *stream: int) -> np.random.Generator:
    """The generator of one stream."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def generators(seed: int, stream: tuple[int, ...], numbers: range) -> Iterator[np.random.Generator]:
    """One generator, set in turn to these parts of a stream. Making many would be slow."""
    rng = generator(seed, *stream)
    bits = rng.bit_generator
    assert isinstance(bits, np.random.PCG64)
    start = bits.state
    for number in numbers:
        bits.state = start
        bits.advance(number * _JUMP % 2**128)
        yield rng
