import numpy as np
import pytest
from scipy import stats

from macenv import FadingMACEnv, Scenario, as_agent, evaluate
from macenv.scoring import evaluation
from macenv.scoring.intervals import paired_ratio


class Greedy:
    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return obs[..., 2:4] - 1, None


def test_it_plays_the_episodes_of_a_seeded_environment_in_batches_of_any_size(monkeypatch):
    env, expected = FadingMACEnv(), np.zeros(40)
    for episode in range(40):
        observation, _ = env.reset(seed=None if episode else 11)
        for _ in range(5):
            observation, reward, *_ = env.step(Greedy().predict(observation)[0])
            expected[episode] += reward
    monkeypatch.setattr(evaluation, "_BATCH_USERS", 14)
    result = evaluate(Greedy(), env, episodes=40, seed=11)
    np.testing.assert_array_equal(result.returns, expected)
    assert result.ci == pytest.approx(stats.ttest_1samp(expected, 0).confidence_interval())


def test_given_gains_are_played():
    gains = np.array([[[6.0, 8.0]], [[2.0, 0.0]]])
    result = evaluate(Greedy(), Scenario(horizon=1, energy=0.5, mean_gain=2), gains=gains)
    np.testing.assert_allclose(result.returns, [3, 1])


def test_given_arrivals_are_played():
    scenario = Scenario(n_users=1, horizon=2, harvest={"model": "bernoulli", "p": 0.5, "amount": 1})
    agent, arrivals = as_agent(lambda seen: np.ones((len(seen), 1))), [[[0.25], [0]], [[3], [0]]]
    snr, charge = scenario.snr[0], scenario.initial_charges[0]
    result = evaluate(agent, scenario, gains=np.ones((2, 2, 1)), arrivals=arrivals)
    expected = np.log2(1 + snr * charge) + np.log2(1 + snr * np.array([0.25, 1]))
    np.testing.assert_allclose(result.returns, expected)
    assert len(evaluate(agent, scenario, arrivals=arrivals).returns) == 2


def test_a_recurrent_agent_gets_its_state_back():
    calls = []

    class Counting:
        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            calls.append((state, episode_start.all()))
            return np.zeros((len(obs), 2)), (state or 0) + 1

    evaluate(Counting(), Scenario(horizon=3), 4)
    assert calls == [(None, True), (1, False), (2, False)]


def test_paired_intervals_cover_95_percent(rng):
    covered = 0
    for _ in range(1000):
        luck = rng.gamma(4, size=200)
        low, high = paired_ratio(0.9 * luck + rng.normal(0, 0.2, 200), luck)[1]
        covered += low < 0.9 < high
    assert 930 <= covered <= 970


@pytest.mark.parametrize(
    ("agent", "arguments", "message"),
    [
        ("cec", {}, "make_agent"),
        (Greedy(), {"episodes": 0}, "episodes"),
        (Greedy(), {"seed": 0.5}, "seed"),
        (Greedy(), {"gains": np.ones((5, 2))}, r"\(episodes, T, N\)"),
        (Greedy(), {"arrivals": np.ones((1, 5, 2))}, "harvest"),
        (type("Bare", (), {"predict": lambda *a, **k: np.zeros(2)})(), {}, "pair"),
        (type("One", (), {"predict": lambda *a, **k: (np.zeros(2), None)})(), {}, "shape"),
    ],
)
def test_bad_input_is_refused(agent, arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate(agent, Scenario(), **arguments)
