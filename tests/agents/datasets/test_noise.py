import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from macenv import Scenario, as_agent, evaluate
from macenv_agents import make_agent, write_dataset
from macenv_agents.datasets.noise import truncated_normal
from macenv_agents.datasets.writing import _recorded

DEFAULT = Scenario()


def law(means, noise):
    means = np.clip(np.asarray(means, np.float64), -1, 1)
    return stats.truncnorm((-1 - means) / noise, (1 - means) / noise, means, noise)


def assert_densities(data, means, noise):
    expected = law(means, noise).logpdf(data["actions"].astype(np.float64)).sum(axis=-1)
    np.testing.assert_allclose(data["action_log_prob"][:, 1:], expected, rtol=1e-7, atol=1e-5)
    assert not data["action_log_prob"][:, 0].any()


@pytest.mark.parametrize("noise", [1e-6, 0.5, 100])
def test_the_densities_are_those_of_the_stored_actions(noise, written, stacked):
    means = [-np.inf, -1, -0.3, 1 - 1e-7, 1, 7]
    agent = as_agent(lambda seen: np.tile(means, (len(seen), 1)))
    data = stacked(written(agent, Scenario(6), 8, noise=noise))
    assert data["actions"].dtype == np.float32
    assert_densities(data, means, noise)


@pytest.mark.parametrize("noise", [1e-6, 0.5, 100])
@pytest.mark.parametrize("mean", [-1, 0.4, 1])
def test_the_actions_are_the_truncated_normals_quantiles(mean, noise):
    uniforms = np.array([2.0**-53, 1e-6, 0.2, 0.5, 0.9, 1 - 1e-6, 1 - 2.0**-53])
    actions, log_densities = truncated_normal(np.full(7, float(mean)), noise, uniforms)
    np.testing.assert_allclose(actions[1:-1], law(mean, noise).ppf(uniforms[1:-1]), atol=1e-7)
    assert (np.abs(actions) <= 1).all()
    assert np.isfinite(log_densities).all()


@pytest.mark.parametrize("noise", [1e9, 1e30, np.finfo(float).max])
def test_a_huge_noise_is_uniform(noise):
    uniforms = np.array([0.01, 0.3, 0.99])
    actions, log_densities = truncated_normal(np.array([1.0, -1.0, 0.2]), noise, uniforms)
    np.testing.assert_allclose(actions, 2 * uniforms - 1, atol=1e-7)
    np.testing.assert_allclose(log_densities, np.log(1 / 2))


def test_the_noise_is_independent_of_the_gains_and_between_users_and_slots(stacked):
    agent = as_agent(lambda seen: 0 * seen[:, :2])
    data = stacked(_recorded(agent, DEFAULT, range(5000), True, 0.5))
    columns = np.concatenate([data["actions"], data["observations"][:, :-1, 2:4]], axis=1)
    assert np.abs(np.corrcoef(columns.reshape(5000, -1).T) - np.eye(20)).max() < 0.06
    assert stats.kstest(data["actions"].ravel(), law(0, 0.5).cdf).pvalue > 0.01


def test_an_episode_follows_from_its_seed_and_keeps_its_channels(written, stacked):
    scenario = Scenario(harvest={"model": "exponential", "mean": 0.3})
    whole = written("cec", scenario, 4, 3, "whole-v0", noise=0.5)
    noisy, part = stacked(whole), stacked(written("cec", scenario, 2, 5, "part-v0", noise=0.5))
    np.testing.assert_equal({name: each[2:] for name, each in noisy.items()}, part)
    plain = stacked(written("cec", scenario, 4, 3, "plain-v0", noise=0))
    assert "action_log_prob" not in plain
    np.testing.assert_equal(noisy["observations"][..., 2:], plain["observations"][..., 2:])
    assert (noisy["actions"] != plain["actions"]).all()
    env = whole.recover_environment()
    env.reset(seed=4)
    assert [env.step(action)[1] for action in noisy["actions"][1]] == noisy["rewards"][1].tolist()


def test_importance_sampling_recovers_another_noisy_policys_return(stacked, rng):
    cec = make_agent("cec", DEFAULT)
    data = stacked(_recorded(cec, DEFAULT, range(30_000), True, 0.8))

    def target(seen):
        return law(0.9 * cec.predict(seen)[0], 0.5)

    # The last slot ignores its action, so its ratio would only add variance.
    densities = target(data["observations"][:, :4]).logpdf(data["actions"][:, :4]).sum(axis=-1)
    weights = np.exp((densities - data["action_log_prob"][:, 1:5]).sum(axis=1))
    returns = data["rewards"].sum(axis=1)
    truth = evaluate(as_agent(lambda seen: target(seen).rvs(random_state=rng)), DEFAULT, 20_000)
    estimate = np.average(returns, weights=weights)
    error = np.hypot(stats.sem(weights * (returns - estimate)), stats.sem(truth.returns))
    assert abs(weights.mean() - 1) < 3 * stats.sem(weights)
    assert abs(estimate - truth.mean) < 3 * error
    assert abs(returns.mean() - truth.mean) > 10 * error


class Recurrent:
    """Acts on the sum of all the energies that it has seen."""

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        state = seen[:, :2] + (0 if episode_start.all() else state)
        return state - 2, state


def test_a_recurrent_agent_remembers_the_states_that_the_noise_led_to(written, stacked):
    data = stacked(written(Recurrent(), DEFAULT, 5, noise=0.3))
    assert_densities(data, data["observations"][:, :-1, :2].cumsum(axis=1) - 2, 0.3)


def test_so_do_an_agents_wrappers(written, stacked, monkeypatch):
    monkeypatch.setattr("macenv.adapters.playing._EPISODES_AT_ONCE", 2)
    env = gym.wrappers.RescaleAction(gym.make("FadingMAC-v0"), np.float32(0), np.float32(1))
    env = gym.wrappers.FrameStackObservation(env, 2)
    agent = as_agent(lambda seen: seen[:, :, :2].mean(axis=1) / 2, env)
    dataset = written(agent, env, 5, noise=0.3)
    data = stacked(dataset)
    energy = data["observations"][:, :-1, :2]
    assert_densities(data, (energy + energy[:, [0, 0, 1, 2, 3]]) / 2 - 1, 0.3)
    assert [each["seed"] for each in dataset.storage.get_episode_metadata(range(5))] == [*range(5)]


def test_the_oracle_still_sees_the_future(written, stacked):
    plain = stacked(written("oracle", DEFAULT, 3, 0, "plain-v0"))
    assert_densities(stacked(written("oracle", DEFAULT, 3, noise=0.2)), plain["actions"], 0.2)


class ShowsReward(gym.Wrapper):
    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        return seen + np.float32(reward), reward, *rest


def test_wrappers_that_need_the_rewards_are_refused(written):
    agent = as_agent(lambda seen: -seen[:, :2], ShowsReward(gym.make("FadingMAC-v0")))
    with pytest.raises(ValueError, match="record it without noise"):
        written(agent, DEFAULT, 2, noise=0.3)
    assert len(written(agent, DEFAULT, 2)) == 2


@pytest.mark.parametrize("noise", [-1, np.nan, np.inf, True, "0.5", 1e-8])
def test_a_noise_without_a_true_density_is_refused(noise):
    with pytest.raises(ValueError, match="noise must be"):
        write_dataset("cec", DEFAULT, noise=noise)


def test_so_is_an_agents_own_sampling_beneath_it():
    with pytest.raises(ValueError, match="deterministic=True"):
        write_dataset("ppo", DEFAULT, noise=0.1, deterministic=False)
