import math

import numpy as np
import pytest
from scipy import special, stats

from macenv import FadingMACEnv, FadingMACVectorEnv, Scenario, doppler_correlation
from macenv.channels import streams


def draw(count=20_000, **arguments):
    env = FadingMACVectorEnv(count, **arguments)
    env.reset(seed=0)
    return env.reveal_gains()


SECOND_MOMENTS = [
    ("rayleigh", 2),
    ({"model": "rician", "k": 3}, 1 + 7 / 16),
    ({"model": "nakagami", "m": 2.5}, 1 + 1 / 2.5),
    ({"model": "lognormal", "sigma_db": 3}, math.exp((0.3 * math.log(10)) ** 2)),
    ("constant", 1),
    ({"model": "discrete", "values": [0, 2, 8], "probabilities": [0.25, 0.5, 0.25]}, 2),
    ("uniform", 4 / 3),
    ({"model": "weibull_min", "c": 2}, 4 / math.pi),
    ({"model": "scipy", "name": "rayleigh"}, 4 / math.pi),
    ({"model": "poisson", "mu": 4}, 1.25),
]


@pytest.mark.parametrize(("fading", "second_moment"), SECOND_MOMENTS, ids=str)
def test_moments_match_their_closed_forms(fading, second_moment):
    gains = draw(fading=fading, mean_gain=[3, 0.5]) / [3, 0.5]
    np.testing.assert_allclose(gains.mean(axis=(0, 1)), 1, rtol=0.015)
    assert (gains**2).mean() == pytest.approx(second_moment, rel=0.02)
    law = Scenario(fading=fading).channel.laws[0]
    values, weights = law.atoms
    assert weights @ values**2 == pytest.approx(second_moment, rel=1e-6)
    assert law.expected_max(1.2) == pytest.approx(np.maximum(gains, 1.2).mean(), rel=0.01)


def test_the_generator_is_splitmix64():
    # The first output of the reference implementation from the state 1234567.
    assert streams.first_keys([1234567])[0] == 6457827717110365317


def test_default_gains_are_exponential_and_independent_across_slots_users_and_seeds():
    gains = draw().reshape(10_000, 20)  # each row holds two neighbouring seeds
    assert stats.kstest(gains.ravel(), "expon").pvalue > 0.01
    assert np.abs(np.corrcoef(gains.T) - np.eye(20)).max() < 0.04


def test_correlated_powers_are_stationary_and_decay_with_twice_the_lag():
    gains = draw(correlation=0.9, n_users=4).transpose(1, 0, 2).reshape(5, -1)
    np.testing.assert_allclose(np.corrcoef(gains)[0], 0.9 ** (2 * np.arange(5)), atol=0.015)
    assert min(stats.kstest(slot, "expon").pvalue for slot in gains) > 0.001


def test_correlated_rician_keeps_its_law():
    gains = (
        draw(correlation=0.8, fading={"model": "rician", "k": 2}).transpose(1, 0, 2).reshape(5, -1)
    )
    assert stats.kstest(gains[-1] * 6, stats.ncx2(2, 4).cdf).pvalue > 0.01
    expected = (0.8**2 + 2 * 2 * 0.8) / (1 + 2 * 2)
    assert np.corrcoef(gains)[0, 1] == pytest.approx(expected, abs=0.015)


def test_a_delay_changes_what_is_seen_and_not_what_is_earned():
    fresh, stale = (FadingMACVectorEnv(20_000, correlation=0.9, csi_delay=d) for d in (0, 2))
    seen = [[env.reset(seed=0)[0][:, 2]] for env in (fresh, stale)]
    for _ in range(4):
        steps = [env.step(np.zeros((20_000, 2))) for env in (fresh, stale)]
        np.testing.assert_array_equal(steps[0][1], steps[1][1])
        for history, step in zip(seen, steps, strict=True):
            history.append(step[0][:, 2])
    np.testing.assert_array_equal(seen[1][2:], seen[0][:3])
    np.testing.assert_allclose(np.corrcoef(seen[1][:3])[0], [1, 0.81, 0.81**2], atol=0.02)


def test_given_gains_under_a_delay_reveal_nothing_early():
    env, gains = FadingMACEnv(n_users=1, horizon=2, csi_delay=1), np.array([[5.0], [3], [7]])
    assert env.reset(options={"gains": gains[1:]})[0][1] == 1
    assert env.reset(options={"gains": gains})[0][1] == 5
    observation, reward, *_ = env.step([1])
    assert (observation[1], reward) == (3, pytest.approx(2))


def test_doppler_correlation_is_clarkes():
    assert doppler_correlation(0, 1) == 1
    assert doppler_correlation(1000 / (2 * math.pi), 1e-3) == pytest.approx(0.7651976866)
    assert doppler_correlation(special.jn_zeros(0, 1)[0], 1 / (2 * math.pi)) < 1e-12
