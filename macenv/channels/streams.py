"""Counter-based random numbers: episode k of seed s is a pure function of (s, k).

That gives the single environment, each copy in a batch and `evaluate` the same episodes, whatever
the batch size and the NumPy release, and seeds thousands of copies in microseconds. The generator
is SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number generators"): a seed's
stream yields one key for each episode, and the key's own stream yields the episode's numbers.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from macenv.support.arrays import Floats, Keys
from macenv.support.compiled import kernel, leaf

STRIDE = np.uint64(0x9E3779B97F4A7C15)
"""What to add to a key to reach the next episode."""
_BITS_OF_ONE = np.float64(1).view(np.uint64)


@leaf
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@leaf
def _seeds_to_keys(seeds: Keys) -> None:
    for row in range(len(seeds)):
        seeds[row] = _mix(seeds[row] + STRIDE)


def _hashed(seed: int) -> int:
    """64 bits for a seed that has more."""
    return int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:8])


def first_keys(seeds: Iterable[int]) -> Keys:
    """The key of each seed's first episode."""
    keys = np.array([seed if seed < 2**64 else _hashed(seed) for seed in seeds], np.uint64)
    _seeds_to_keys(keys)
    return keys


def episode_keys(seed: int, start: int, stop: int) -> Keys:
    return first_keys([seed]) + np.arange(start, stop, dtype=np.uint64) * STRIDE


@leaf
def _uniform(state: np.uint64) -> float:
    """Exactly `(top 52 bits + 0.5) / 2**52`, made from the bits since a cast to float is slower."""
    from_one_to_two = np.uint64(_mix(state) >> np.uint64(12) | _BITS_OF_ONE).view(np.float64)
    return float(from_one_to_two) - (1 - 2.0**-53)


@kernel
def _fill_by_slot(keys: Keys, out: Floats, width: int) -> None:
    states = np.empty(out.shape[1], np.uint64)
    for row in range(len(keys)):
        for column in range(width):
            states[row * width + column] = _mix(keys[row]) + np.uint64(column + 1) * STRIDE
    for slot in range(len(out)):
        passed = np.uint64(slot * width) * STRIDE
        for index in range(len(states)):
            out[slot, index] = _uniform(states[index] + passed)


def uniforms_by_slot(keys: Keys, slots: int, width: int, spare: Floats | None = None) -> Floats:
    """Each episode's first numbers, strictly between 0 and 1: (episodes, slots, width).

    A slot's numbers lie side by side in memory: that of `spare`, if it has the right size.
    """
    size = slots * len(keys) * width
    memory = spare.ravel("K") if spare is not None and spare.size == size else np.empty(size)
    out = memory.reshape(slots, len(keys) * width)
    _fill_by_slot(keys, out, width)
    return out.reshape(slots, len(keys), width).swapaxes(0, 1)
