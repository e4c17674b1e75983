"""Channels that are drawn from a fading law, with or without memory."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from macenv.channels import streams
from macenv.channels.base import Channel, Shape
from macenv.channels.laws import Law, Rayleigh, Rician
from macenv.support import checks
from macenv.support.arrays import Floats, Keys
from macenv.support.compiled import leaf


class Synthetic(Channel):
    """A channel that is a function of uniform numbers, so quasi-random ones can drive it too."""

    uniforms_per_gain = 1
    correlation = 0.0
    markov = True
    """Whether the next slot's gains depend on the past only through the present gains."""

    @abstractmethod
    def from_uniforms(self, u: Floats) -> Floats:
        """Gains (episodes, slots, users) from `u` (episodes, slots, users, uniforms_per_gain).

        Slots past the horizon lead back in time from the first, so a delay changes what is
        observed but not what is played.
        """

    def following(self, gains: Floats, u: Floats) -> Floats:
        """The next slot's gains, given `gains` (episodes, users), for each slot of `u`."""
        return self.from_uniforms(u)

    def draw(self, keys: Keys, held_out: bool = False) -> Floats:
        return self.redraw(keys, None)

    def redraw(self, keys: Keys, spare: Floats | None) -> Floats:
        n_users, horizon, delay = self.shape
        u = streams.uniforms_by_slot(keys, horizon + delay, n_users * self.uniforms_per_gain, spare)
        gains = self.from_uniforms(u.reshape(*u.shape[:2], n_users, self.uniforms_per_gain))
        if delay:
            return np.concatenate([gains[:, : horizon - 1 : -1], gains[:, :horizon]], axis=1)
        return gains


class Independent(Synthetic):
    def __init__(self, shape: Shape, laws: Sequence[Law]) -> None:
        self.shape, self.laws = shape, tuple(laws)
        self._alike = len(set(self.laws)) == 1

    def from_uniforms(self, u: Floats) -> Floats:
        if self._alike:
            return self.laws[0].sample(u[..., 0])
        return np.stack([law.sample(u[..., i, 0]) for i, law in enumerate(self.laws)], axis=-1)


@leaf
def _correlate_slots(scatter: Floats, correlation: float, horizon: int) -> None:
    """Make white noise an AR(1) process in place. Slots past `horizon` go back from slot 0."""
    fresh = math.sqrt(1 - correlation**2)
    episodes, slots, parts = scatter.shape
    for row in range(episodes):
        for slot in range(1, slots):
            before = 0 if slot == horizon else slot - 1
            for part in range(parts):
                kept = correlation * scatter[row, before, part]
                scatter[row, slot, part] = kept + fresh * scatter[row, slot, part]


class GaussMarkov(Synthetic):
    """A fixed line of sight, plus complex Gaussian scatter that is a stationary AR(1) process."""

    uniforms_per_gain = 2

    def __init__(self, shape: Shape, law: Rayleigh | Rician, correlation: float) -> None:
        self.shape, self.laws, self.correlation = shape, (law,) * shape.n_users, correlation
        self.k = law.k if isinstance(law, Rician) else 0.0
        self.markov = not (self.k and correlation)  # with a line of sight, the phase matters too

    def from_uniforms(self, u: Floats) -> Floats:
        scatter = np.ascontiguousarray(special.ndtri(u))
        _correlate_slots(scatter.reshape(*u.shape[:2], -1), self.correlation, self.shape.horizon)
        return _power(math.sqrt(self.k / (self.k + 1)), scatter, 1 / (self.k + 1))

    def following(self, gains: Floats, u: Floats) -> Floats:
        if not self.correlation:
            return self.from_uniforms(u)
        assert self.markov
        kept = self.correlation * np.sqrt(gains)[:, np.newaxis]
        return _power(kept, special.ndtri(u), 1 - self.correlation**2)


def _power(steady: float | Floats, normals: Floats, scattered_power: float) -> Floats:
    """The power of a real amplitude `steady` plus complex Gaussian scatter."""
    spread = math.sqrt(scattered_power / 2)
    return (steady + spread * normals[..., 0]) ** 2 + (spread * normals[..., 1]) ** 2


def synthetic_channel(shape: Shape, law: Law, correlation: float) -> Synthetic:
    if isinstance(law, Rician) or (correlation and isinstance(law, Rayleigh)):
        return GaussMarkov(shape, law, correlation)
    if correlation:
        raise ValueError("correlation must be 0 unless fading is rayleigh or rician")
    return Independent(shape, (law,) * shape.n_users)


def doppler_correlation(doppler: float, slot_duration: float) -> float:
    """The `correlation` for a maximum Doppler shift in hertz and a slot length in seconds.

    This is Clarke's `J0(2 pi doppler slot_duration)`, without the sign that it takes on in fast
    fading: Rayleigh powers depend on its square alone.
    """
    shift = checks.number("doppler", doppler, 0)
    cycles = shift * checks.positive("slot_duration", slot_duration)
    return abs(float(special.j0(2 * math.pi * cycles)))
