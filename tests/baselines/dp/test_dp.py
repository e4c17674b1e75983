import itertools

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from macenv import Scenario, evaluate
from macenv_baselines import DP
from macenv_baselines.dp import spline


def test_it_matches_brute_force_on_a_tiny_case():
    budgets, values, levels = np.array([3.0, 1.0]), [0.4, 1.6], 41
    held = np.stack(np.meshgrid(*np.linspace(0, budgets, levels).T, indexing="ij"), axis=-1)
    draws = np.array(list(itertools.product(values, repeat=2)))
    rates = np.log2(1 + held @ draws.T)
    later = rates.mean(axis=-1)
    for _ in range(2):
        now = np.empty_like(later)
        for i, j in np.ndindex(levels, levels):
            options = rates[: i + 1, : j + 1] + later[i::-1, j::-1, None]
            now[i, j] = options.max(axis=(0, 1)).mean()
        later = now
    dp = DP(Scenario(2, 3, energy=budgets, fading={"model": "discrete", "values": values}), 2)
    assert dp.value == pytest.approx(later[-1, -1], rel=1e-4)


@pytest.mark.parametrize(
    "scenario",
    [Scenario(), Scenario(snr_db=-30), Scenario(snr_db=[20, -5]), Scenario(3), Scenario(1, 12, 10)],
    ids=str,
)
@pytest.mark.quick_cases(0, 1)
def test_its_policy_earns_its_value(scenario):
    dp, shape = DP(scenario), (scenario.horizon, scenario.n_users)
    gains = -np.log1p(-qmc.Sobol(np.prod(shape), rng=2).random(2**17)).reshape(-1, *shape)
    assert evaluate(dp, scenario, gains=gains).mean == pytest.approx(dp.value, rel=4e-4)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(snr_db=-20),
        Scenario(2, 3, 50),
        Scenario(2, 3, [15, -10], fading={"model": "lognormal", "sigma_db": 8}),
        Scenario(2, 4, 5, fading={"model": "discrete", "values": [0, 1, 4]}),
    ],
    ids=str,
)
@pytest.mark.quick_cases(0, 3)
def test_its_error_estimate_covers_a_finer_solve(scenario):
    coarse, fine = DP(scenario), DP(scenario, resolution=2)
    assert abs(coarse.value - fine.value) <= coarse.error <= 2e-3 * fine.value


def test_symmetry_changes_nothing():
    alike, apart = (DP(Scenario(snr_db=[0, offset])).value for offset in (0, 1e-9))
    assert alike == pytest.approx(apart, rel=2e-6)


def test_four_users_can_be_solved():
    value = DP(Scenario(4, snr_db=10), resolution=0.65).value
    assert 17.911 * 0.999 < value < 17.96


@pytest.mark.parametrize("scenario", [Scenario(6), Scenario(10_000), Scenario(3, 100_000)], ids=str)
def test_a_size_that_cannot_finish_is_refused_with_its_cost(scenario):
    with pytest.raises(ValueError, match=r"would take about .*(hours|minutes).*adp"):
        DP(scenario)


def test_the_spline_and_its_derivatives_match_scipys(rng):
    budgets, values, point = np.array([4.0, 0.7]), rng.random((7, 7)), np.array([1.3, 0.2])
    axis, knee = spline.Axis(np.array([0.0, 1.0]), np.array([6])), 0.5
    warped = [np.log1p(spline.levels(axis, budget, knee) / knee) for budget in budgets]

    def expected(*step):
        x, y = np.log1p((point + 1e-4 * np.array(step)) / knee)
        return CubicSpline(warped[1], CubicSpline(warped[0], values)(x))(y)

    out, place = np.empty(6), np.empty((2, spline.PLACE_COLUMNS))
    grid = spline.grid([axis, axis], budgets)
    for user, row in enumerate(place):
        spline.enter(grid, user, knee, 0, row)
    table = spline.fitting(axis) @ values @ spline.fitting(axis).T
    spline.evaluate(table.ravel(order="F"), grid.widths, place, point, np.empty((6, 16)), out)
    mixed = (expected(1, 1) - expected(1, -1) - expected(-1, 1) + expected(-1, -1)) / 4e-8
    assert out[0] == pytest.approx(expected(0, 0))
    assert out[spline.term(1, 0)] == pytest.approx(mixed, rel=1e-4)
    for user, step in enumerate(np.eye(2)):
        ahead, behind = expected(*step), expected(*-step)
        assert out[spline.term(user, -1)] == pytest.approx((ahead - behind) / 2e-4, rel=1e-4)
        second = (ahead - 2 * out[0] + behind) / 1e-8
        assert out[spline.term(user, user)] == pytest.approx(second, rel=1e-4)


def test_a_spline_cut_at_a_kink_follows_it(rng):
    axis, points = spline.Axis(np.array([0, 0.3, 0.9, 1]), np.array([5, 3, 2])), rng.random(200) * 8

    def kinked(energy):
        return np.log1p(2 * np.minimum(energy, 2.4)) - np.abs(np.log((1 + 2 * energy) / 15.4))

    table = spline.fitting(axis) @ kinked(spline.levels(axis, 8, 0.5))
    assert spline.basis(axis, 8, 0.5, points) @ table == pytest.approx(kinked(points), abs=1e-12)


@pytest.mark.parametrize(
    ("snr_db", "values", "probabilities"),
    [([35.3, 22], [0.73, 1.08], [0.23, 0.77]), (4, [0.04, 115], [0.992, 0.008])],
)
def test_a_law_of_few_gains_converges_within_its_error(snr_db, values, probabilities):
    fading = {"model": "discrete", "values": values, "probabilities": probabilities}
    usual, fine = (DP(Scenario(2, 3, snr_db, fading=fading), each) for each in (1, 4))
    assert usual.value == pytest.approx(fine.value, rel=2e-5)
    assert usual.error < 1e-4 * usual.value
