"""Against a separate implementation's values, which are good to 0.05%."""

import numpy as np
import pytest
from scipy import special
from scipy.stats import qmc

from macenv import Scenario, evaluate
from macenv_baselines import CEC, DP, EqualEnergy, OneShot, Oracle, optimum

# N, SNR in dB; equal, one-shot, CEC, offline; the optimum's two ends. T is 5.
REFERENCE = [
    (2, -30, (0.0028845, 0.0057098, 0.0053034, 0.0065772), (0.0057104, 0.0057104)),
    (2, -20, (0.028768, 0.056311, 0.052446, 0.064806), (0.05632, 0.05632)),
    (2, -10, (0.28031, 0.49987, 0.47762, 0.57451), (0.50339, 0.50339)),
    (2, 0, (2.2961, 2.7647, 3.1029, 3.4696), (3.1679, 3.1679)),
    (2, 10, (10.542, 7.4849, 11.911, 12.535), (12.028, 12.028)),
    (2, 20, (24.993, 13.175, 26.501, 27.325), (26.718, 26.718)),
    (1, 0, (1.2293, 1.451, 1.647, 1.8111), (1.6592, 1.6592)),
    (2, [10, -5], (6.8607, 4.5849, 7.393, 7.7978), (7.5432, 7.5432)),
    (3, 0, (3.2359, 3.9578, 4.3977, 4.9698), (4.5226, 4.5314)),
    (8, 0, (6.7272, 8.5723, 9.3782, 10.256), (9.4363, 9.461)),
    (4, -10, (0.55032, 0.9718, 0.93905, 1.1183), (0.98199, 0.98316)),
    (4, 10, (15.143, 12.997, 17.656, 18.893), (17.911, 17.96)),
    (8, -10, (1.0622, 1.842, 1.8071, 2.1169), (1.8698, 1.8717)),
    (8, 10, (20.035, 20.344, 23.764, 24.94), (23.815, 23.859)),
    (32, -10, (3.5515, 5.6861, 5.7125, 6.3656), (5.7671, 5.7692)),
    (32, 10, (30.002, 34.15, 34.617, 35.704), (34.621, 34.63)),
]
SLOW = [(8, -10), (8, 10), (32, -10)]
ROWS = [
    pytest.param(*row, id=f"N={row[0]}, {row[1]} dB", marks=[pytest.mark.slow] * (row[:2] in SLOW))
    for row in REFERENCE
]
COLUMNS = ("n_users", "snr_db", "policies", "best")


@pytest.mark.parametrize(COLUMNS, ROWS)
@pytest.mark.quick_cases(0, 2, 4, 6, 8)
def test_policies(n_users, snr_db, policies, best):
    scenario = Scenario(n_users, snr_db=snr_db)
    points = qmc.Sobol(5 * n_users, rng=1).random(2**17 if n_users < 32 else 2**14)
    gains = -np.log1p(-points).reshape(-1, 5, n_users)
    kinds = (EqualEnergy, OneShot, CEC, Oracle)
    means = [evaluate(kind(scenario), scenario, gains=gains).mean for kind in kinds]
    np.testing.assert_allclose(means, policies, rtol=5e-4)


@pytest.mark.parametrize(COLUMNS, [row for row in ROWS if row.values[0] <= 3])
def test_the_dp(n_users, snr_db, policies, best):
    value, slack = DP(Scenario(n_users, snr_db=snr_db)).value, 3e-4 if n_users < 3 else 5e-4
    assert best[0] * (1 - slack) <= value <= best[1] * (1 + slack)


@pytest.mark.parametrize(COLUMNS, [row for row in ROWS if row.values[0] >= 3])
@pytest.mark.quick_cases(0, 2)
def test_the_bracket_is_narrow_and_overlaps(n_users, snr_db, policies, best):
    found = optimum(Scenario(n_users, snr_db=snr_db), effort=0.25, method="bracket")
    assert max(found.lower, best[0]) <= min(found.upper, best[1])
    assert found.width <= 0.0025


@pytest.mark.parametrize(("horizon", "snr_db"), [(1, 0), (5, 0), (8, 15)])
def test_equal_energy_has_a_closed_form(horizon, snr_db):
    scenario, s = Scenario(1, horizon, snr_db), 10 ** (snr_db / 10) / horizon
    low, high = evaluate(EqualEnergy(scenario), scenario, 400_000).ci
    assert low < horizon * np.exp(1 / s) * special.exp1(1 / s) / np.log(2) < high


def test_one_slot_is_worth_the_gompertz_constant():
    assert DP(Scenario(1, 1)).value * np.log(2) == pytest.approx(0.596347362323194, rel=1e-6)


def test_one_shot_thresholds():
    rayleigh = OneShot(Scenario(mean_gain=[1, 3])).thresholds
    expected = np.outer([1.98196, 1.81993, 1.62253, 1.36788, 1], [1, 3])
    np.testing.assert_allclose(rayleigh, expected, rtol=5e-6)
    cayley_moser = OneShot(Scenario(1, 4, fading="uniform", mean_gain=0.5)).thresholds[::-1, 0]
    np.testing.assert_allclose(cayley_moser, [1 / 2, 5 / 8, 89 / 128, 24305 / 32768], rtol=1e-7)
