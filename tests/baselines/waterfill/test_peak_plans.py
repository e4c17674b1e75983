"""Water-filling under a peak-power limit, against a general solver and its own certificates."""

import cvxpy as cp
import numpy as np
import pytest

from macenv_baselines import iterative_waterfill
from macenv_baselines.waterfill import refilling

GAINS = {
    "rayleigh": lambda rng, shape: rng.exponential(size=shape),
    "ties and zeros": lambda rng, shape: rng.integers(0, 3, shape).astype(float),
    "identical users": lambda rng, shape: rng.exponential(size=(*shape[:-1], 1)) * np.ones(shape),
    "near ties": lambda rng, s: rng.exponential(size=(*s[:-1], 1)) * (1 + 1e-7 * rng.random(s)),
    "twelve decades": lambda rng, shape: 10 ** rng.uniform(-6, 6, shape),
}
PEAKS = [1e-6, 0.05, 0.1, 0.25, 0.37, 0.5, 1, 1]


def convex(snr, peak, arrivals=0, charge=1):
    """The best rate in bit/s/Hz. Shares are of the peaks and sums are scaled, for its precision."""
    gathered = charge + np.cumsum(arrivals + 0 * snr, axis=0) - arrivals
    snr = snr * (gathered > 0)  # or at 50 dB it would profit from its tolerance on an empty battery
    power, kept = cp.Variable(snr.shape, nonneg=True), cp.Variable(snr.shape, nonneg=True)
    held = cp.multiply(power, np.broadcast_to(peak, snr.shape)) + kept
    limits = [power <= 1, held <= 1, held[0] <= charge, held[1:] <= (kept + arrivals)[:-1]]
    scale = 1 + (snr * peak).sum(axis=1)
    rates = cp.log((1 + cp.sum(cp.multiply(snr * peak, power), axis=1)) / scale) + np.log(scale)
    return cp.Problem(cp.Maximize(cp.sum(rates)), limits).solve("CLARABEL") / np.log(2)


def arrivals_of(rng, shape):
    amounts = rng.exponential(size=shape) if rng.random() < 0.5 else np.ones(shape)
    return amounts * rng.choice([0.05, 0.25, 1]) * (rng.random(shape) < rng.choice([0.2, 0.6, 1]))


def played(snr, shares, peak, arrivals, battery):
    """The rates that plans earn when no share may pass its battery or its peak."""
    earned = 0
    for slot in range(snr.shape[1]):
        share = np.clip(shares[:, slot], 0, np.minimum(battery, peak))
        earned += np.log1p((snr[:, slot] * share).sum(axis=1)) / np.log(2)
        battery = np.minimum(battery - share + arrivals[:, slot], 1)
    return earned


@pytest.mark.parametrize("kind", list(GAINS)[:4])
def test_budgets_agree_with_a_convex_solver(kind, rng):
    for shape in [(5, 2), (2, 6), (20, 8), (1, 3), (7, 1), (10, 3)] * 2:
        gains, peak = GAINS[kind](rng, shape), rng.choice(PEAKS, shape[1])
        energy = rng.choice([0, 0.3, 20, 1e5], shape[1])
        plan = iterative_waterfill(gains, energy, 0.7, peak=peak * energy)
        assert plan.rate == pytest.approx(convex(gains * energy / 0.7, peak), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("kind", list(GAINS)[:4])
def test_batteries_agree_with_a_convex_solver(kind, rng):
    for shape in [(5, 2), (2, 6), (20, 8), (1, 3), (7, 1), (10, 3)] * 2:
        snr = GAINS[kind](rng, shape) * rng.choice([0, 0.3, 20, 1e5], shape[1])
        peak, charge = rng.choice(PEAKS, shape[1]), rng.choice([0, 0.4, 1], shape[1])
        arrivals = arrivals_of(rng, shape)
        plan = refilling.solve(snr[None], arrivals[None], charge[None], peak=peak)
        best = pytest.approx(convex(snr, peak, arrivals, charge), rel=1e-6, abs=1e-7)
        assert plan.rate[0] == best
        assert played(snr[None], plan.energy, peak, arrivals[None], charge)[0] == best


@pytest.mark.parametrize("kind", GAINS)
@pytest.mark.parametrize("shape", [(5, 2), (6, 4), (20, 8), (2, 30)])
def test_plans_for_budgets_are_feasible_and_carry_a_certificate(kind, shape, rng):
    gains = GAINS[kind](rng, (300, *shape))
    energy = 10 ** rng.uniform(-10, 5, (300, 1)) * rng.integers(0, 4, (300, shape[1]))
    peak = energy * rng.choice(PEAKS, energy.shape)
    plan = iterative_waterfill(gains, energy, max_sweeps=100, peak=peak)
    assert (plan.energy >= 0).all()
    assert (plan.energy <= peak[:, None] * (1 + 1e-15)).all()
    assert (plan.energy.sum(axis=1) <= energy * (1 + 1e-12)).all()
    received = (gains * plan.energy).sum(axis=2)
    np.testing.assert_allclose(plan.rate, np.log1p(received).sum(axis=1) / np.log(2), rtol=1e-12)
    # On the tangent plane, a user does best to fill its steepest slots to the peak, in turn.
    slopes = gains / (1 + received[..., None]) / np.log(2)
    before = np.arange(shape[0])[:, None] * peak[:, None]
    best = -np.sort(-slopes, axis=1) * np.clip(energy[:, None] - before, 0, peak[:, None])
    assert ((best - slopes * plan.energy).sum(axis=(1, 2)) <= 1.001e-9 * plan.rate).all()


@pytest.mark.parametrize("kind", GAINS)
@pytest.mark.parametrize("shape", [(5, 2), (20, 8), (60, 3)])
def test_plans_for_batteries_converge_and_are_feasible_at_any_snr(kind, shape, rng):
    for _ in range(6):
        snr = GAINS[kind](rng, (20, *shape)) * 10 ** rng.uniform(-10, 5, (20, 1, 1))
        peak, charge = rng.choice(PEAKS, shape[1]), rng.choice([0, 0.4, 1], (20, shape[1]))
        arrivals = arrivals_of(rng, snr.shape)
        plan = refilling.solve(snr, arrivals, charge, peak=peak)
        earned = played(snr, plan.energy, peak, arrivals, charge)
        # At -100 dB, tied slots share out their energy to six digits only.
        np.testing.assert_allclose(earned, plan.rate, rtol=1e-6 if "ties" in kind else 1e-8)


@pytest.mark.parametrize("method", ["exact", "sweeps"])
def test_what_a_lid_holds_back_spills_into_the_next_slots(method):
    # Without the limit, floors of 1, 4, 6 and 3 take 5, 2, 0 and 3.
    plan = iterative_waterfill(1 / np.array([[1], [4], [6], [3]]), [10], method=method, peak=3.5)
    np.testing.assert_allclose(plan.energy[:, 0], [3.5, 2.5, 0.5, 3.5])


def test_a_limit_that_cannot_bind_changes_nothing_and_a_tight_one_leaves_energy_over(rng):
    gains = rng.exponential(size=(50, 5, 2))
    free, loose = (iterative_waterfill(gains, [1, 3], peak=peak) for peak in (None, [1, 7]))
    np.testing.assert_array_equal(free.energy, loose.energy)
    tight = iterative_waterfill(gains, [1, 3], peak=[0.2, 0])
    np.testing.assert_allclose(tight.energy, np.broadcast_to([0.2, 0], gains.shape))


@pytest.mark.parametrize("peak", [-1, np.nan, [1, 1, 1], "high"])
def test_a_bad_peak_is_refused(peak):
    with pytest.raises(ValueError, match="peak"):
        iterative_waterfill([[1, 2]], [1, 1], peak=peak)
