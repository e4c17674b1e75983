import cvxpy as cp
import numpy as np
import pytest

from macenv_baselines import ConvergenceWarning, iterative_waterfill


def convex_solver(gains, energy, noise):
    spent = cp.Variable(gains.shape, nonneg=True)
    rate = cp.sum(cp.log1p(cp.sum(cp.multiply(gains, spent), axis=1) / noise))
    problem = cp.Problem(cp.Maximize(rate), [cp.sum(spent, axis=0) == energy])
    return problem.solve(solver="CLARABEL") / np.log(2)


HARD = {
    "rayleigh": lambda rng, shape: rng.exponential(size=shape),
    "ties and zeros": lambda rng, shape: rng.integers(0, 3, shape).astype(float),
    "identical users": lambda rng, shape: rng.exponential(size=(*shape[:-1], 1)) * np.ones(shape),
    "near ties": lambda rng, s: rng.exponential(size=(*s[:-1], 1)) * (1 + 1e-7 * rng.random(s)),
    "twelve decades": lambda rng, shape: 10 ** rng.uniform(-6, 6, shape),
}


@pytest.mark.parametrize("kind", list(HARD)[:4])
def test_it_agrees_with_a_convex_solver(kind, rng):
    for shape in [(5, 2), (2, 6), (20, 8), (1, 3), (7, 1)]:
        gains, energy = HARD[kind](rng, shape), rng.choice([0, 0.3, 20], shape[1])
        expected = pytest.approx(convex_solver(gains, energy, 0.7), rel=1e-6, abs=1e-6)
        assert iterative_waterfill(gains, energy, noise=0.7).rate == expected


@pytest.mark.parametrize("kind", HARD)
@pytest.mark.parametrize("shape", [(5, 2), (6, 4), (20, 8), (2, 30)])
def test_plans_are_feasible_and_carry_a_certificate(kind, shape, rng):
    gains = HARD[kind](rng, (400, *shape))
    energy = 10 ** rng.uniform(-8, 4, (400, 1)) * rng.integers(0, 4, (400, shape[1]))
    plan = iterative_waterfill(gains, energy, max_sweeps=50)
    received = (gains * plan.energy).sum(axis=2)
    slopes = gains / (1 + received[..., None]) / np.log(2)
    tangent_gap = ((slopes.max(axis=1, keepdims=True) - slopes) * plan.energy).sum(axis=(1, 2))
    assert plan.energy.min() >= 0
    np.testing.assert_allclose(plan.energy.sum(axis=1), energy, rtol=1e-12)
    np.testing.assert_allclose(plan.rate, np.log1p(received).sum(axis=1) / np.log(2), rtol=1e-12)
    assert (tangent_gap <= 1.001e-9 * plan.rate).all()


@pytest.mark.parametrize("method", ["exact", "sweeps"])
@pytest.mark.parametrize(
    ("floors", "total", "expected"),
    [([0.8, 1, 1.2], 1, [8 / 15, 5 / 15, 2 / 15]), ([1, 4, 6, 3], 10, [5, 2, 0, 3])],
)
def test_published_examples(floors, total, expected, method):
    plan = iterative_waterfill(1 / np.array(floors)[:, None], [total], method=method)
    np.testing.assert_allclose(plan.energy[:, 0], expected, atol=1e-12)


def test_stopping_early_is_said_and_the_gap_still_holds(rng):
    gains = rng.exponential(size=(4, 50, 5, 2))
    with pytest.warns(ConvergenceWarning, match="max_sweeps=2"):
        early = iterative_waterfill(gains, [100, 100], method="sweeps", max_sweeps=2)
    best = iterative_waterfill(gains, [100, 100]).rate
    assert early.sweeps.max() == 2
    assert 0 < early.converged.mean() < 1
    assert (early.rate <= best + 1e-8).all()
    assert (best <= early.rate + early.gap + 1e-12).all()


def test_one_literal_sweep_is_the_papers():
    # User 1 alone fills floors 1 and 2 with 3; user 2 then sees floors 3 and 1.5 / 2.
    with pytest.warns(ConvergenceWarning):
        plan = iterative_waterfill([[1, 1], [0.5, 2]], [3, 1], method="sweeps", max_sweeps=1)
    np.testing.assert_allclose(plan.energy, [[2, 0], [1, 1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1]), "shape"),
        (([[1, np.nan]], [1, 1]), "gains"),
        (([[1, 2]], [1, -1]), "energy"),
        (([[1, 2]], [1, 1, 1]), "each of the 2 users"),
        (([[1, 2]], [1, 1], 0), "noise"),
        (([[1e200]], [1e200]), "at most"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        iterative_waterfill(*arguments)
