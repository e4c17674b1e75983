import gymnasium as gym
import numpy as np
import pytest

from macenv import (
    FadingMACVectorEnv,
    Scenario,
    State,
    action_to_energy,
    evaluate,
    state_to_observation,
)
from macenv_baselines import ADP, CEC, DP, EqualEnergy, OneShot, Oracle, iterative_waterfill

ONLINE = [EqualEnergy, OneShot, CEC, ADP, DP]
SCENARIOS = [
    Scenario(),
    Scenario(3, 3, energy=[2, 0, 0.1], mean_gain=[0.5, 1, 30], slot_duration=0.1, noise_power=4),
    Scenario(2, 3, energy=0),
    Scenario(1, 1),
    Scenario(2, 3, [-100, 100]),
    Scenario(2, 3, fading={"model": "discrete", "values": [0, 1, 3]}),
    Scenario(2, 3, correlation=1, csi_delay=1),
]


@pytest.mark.parametrize("scenario", SCENARIOS, ids=str)
@pytest.mark.parametrize("kind", ONLINE)
def test_no_agent_overspends_or_beats_the_oracle_on_any_episode(kind, scenario):
    agent, env = kind(scenario), FadingMACVectorEnv(500, scenario)
    observation, _ = env.reset(seed=0)
    gains, spent, returns = env.reveal_gains(), 0, 0
    for _ in range(scenario.horizon):
        action, _ = agent.predict(observation)
        assert env.action_space.contains(action)
        observation, reward, _, _, info = env.step(action)
        spent, returns = spent + info["energy"], returns + reward
    np.testing.assert_allclose(spent, np.tile(scenario.budgets, (500, 1)), rtol=1e-12)
    best = iterative_waterfill(gains, scenario.budgets, scenario.noise).rate
    assert (returns <= best * (1 + 1e-9)).all()
    np.testing.assert_allclose(evaluate(Oracle(env), env, gains=gains).returns, best, rtol=1e-7)


@pytest.mark.parametrize("kind", ONLINE)
def test_a_batch_of_mixed_slots_acts_as_each_observation_alone(kind, rng):
    agent = kind(Scenario())
    observations = np.column_stack([rng.random((12, 4)) * [1, 1, 4, 4], np.arange(12) % 6 / 5])
    alone = [agent.predict(observation)[0] for observation in observations]
    np.testing.assert_allclose(agent.predict(observations)[0], alone, atol=1e-6)
    for bad in (np.ones(7), np.full(5, np.nan)):
        with pytest.raises(ValueError, match="observation"):
            agent.predict(bad)


def test_cec_matches_the_papers_literal_three_steps(rng):
    scenario = Scenario(3, 9, energy=[1, 8, 0.2], mean_gain=[2, 0.3, 5], noise_power=0.5)
    for slots_left in range(2, 10):
        left, gains = rng.random((20, 3)) * scenario.budgets, rng.exponential(2, (20, 3))
        imagined = np.tile(scenario.mean_gains, (20, slots_left, 1))
        imagined[:, 0] = gains
        literal = iterative_waterfill(imagined, left, 0.5, 1e-13, method="sweeps", max_sweeps=10**7)
        observation = state_to_observation(State(left, gains, slots_left), scenario)
        spent = action_to_energy(CEC(scenario).predict(observation)[0], left)
        np.testing.assert_allclose(spent, literal.energy[:, 0], atol=1e-5)


def test_equal_energy_is_optimal_on_a_constant_channel():
    scenario = Scenario(snr_db=[10, 0], fading="constant")
    best = 5 * np.log2(1 + 11 / 5)
    for kind in (EqualEnergy, Oracle, CEC, ADP, DP):
        assert evaluate(kind(scenario), scenario, 2).mean == pytest.approx(best, rel=1e-4)
    assert DP(scenario).value == pytest.approx(best, rel=3e-4)


def test_the_oracle_sees_the_future_only_when_shown_it():
    env = gym.make("FadingMAC-v0")
    observation, _ = env.reset(seed=3)
    blind = Oracle(Scenario())
    expected = evaluate(blind, env, 1, seed=3).mean
    with pytest.raises(ValueError, match="future gains"):
        blind.predict(observation)
    oracle, total = Oracle(env), 0
    for _ in range(5):
        observation, reward, *_ = env.step(oracle.predict(observation)[0])
        total += reward
    assert total == pytest.approx(expected)


def test_an_agent_made_for_another_scenario_does_not_pass_unnoticed():
    with pytest.warns(UserWarning, match="horizon=5 .now 20"):
        evaluate(CEC(Scenario()), Scenario(horizon=20), 2)
    with pytest.raises(ValueError, match="no bound"):
        evaluate(Oracle(Scenario()), Scenario(snr_db=20), 2)
    other_units = Scenario(mean_gain=[100, 0.1])
    assert evaluate(Oracle(Scenario()), other_units, 50).mean == pytest.approx(
        evaluate(Oracle(other_units), other_units, 50).mean
    )


def test_the_papers_agents_say_what_they_assume():
    for kind in (OneShot, CEC, DP):
        assert kind(Scenario()).caveat is None
        assert "independent, current" in kind(Scenario(correlation=0.5)).caveat
