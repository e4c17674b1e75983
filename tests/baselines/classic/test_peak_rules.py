"""The simple rules under a peak-power limit."""

import numpy as np
import pytest

from macenv import FadingMACVectorEnv, HarvestingMACVectorEnv, Scenario
from macenv_baselines import EqualEnergy, FixedFraction, Greedy


def spending(agent, scenario, episodes=3):
    """Shares of the budgets, (episodes, T, N)."""
    kind = HarvestingMACVectorEnv if scenario.harvest else FadingMACVectorEnv
    env, spent = kind(episodes, scenario), []
    observation, _ = env.reset(seed=0)
    for _ in range(scenario.horizon):
        observation, *_, info = env.step(agent.predict(observation)[0])
        spent.append(info["energy"] / scenario.budgets)
    return np.stack(spent, axis=1)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (EqualEnergy, [[0.25] * 4, [0.1] * 4, [0.25] * 4]),
        (Greedy, [[0.4, 0.4, 0.2, 0], [0.1] * 4, [1, 0, 0, 0]]),
    ],
)
def test_a_rule_spends_what_it_means_to_or_else_the_peak(rule, expected):
    scenario = Scenario(3, 4, [10, 0, -5], peak=[0.4, 0.1, 1])
    assert rule(scenario).caveat is None
    np.testing.assert_allclose(spending(rule(scenario), scenario)[0].T, expected, atol=1e-7)


def test_a_fixed_fraction_is_of_the_battery_and_not_of_the_peak():
    scenario = Scenario(peak=[0.5, 0.1], harvest={"model": "constant", "mean": 0.2})
    spent = spending(FixedFraction(scenario), scenario)
    np.testing.assert_allclose(spent[0, :-1], [[0.2, 0.1]] * 4, rtol=1e-6)
