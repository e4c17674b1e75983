"""The plain loops that a user would score a team with."""

import numpy as np

from macenv import Scenario, evaluate, parallel_env

EPISODES, SEED = 6, 7
THREE = Scenario(3, snr_db=[0, 5, -5], mean_gain=[1, 2, 3])
HARVEST = Scenario(2, horizon=6, harvest={"model": "exponential", "mean": 0.3}, peak=[0.4, 0.7])


def by_gain(views):
    return np.tanh(views[:, 1:2] - 1 - views[:, -1:] * views[:, :1])


def plain_loop(act, env):
    """`act(name, view, state)` gives an action and a state. `env` may be a scenario."""
    env, returns = parallel_env(env) if isinstance(env, Scenario) else env, np.zeros(EPISODES)
    for episode in range(EPISODES):
        seen, _ = env.reset(seed=None if episode else SEED)
        states = dict.fromkeys(env.agents)
        while env.agents:
            actions = {}
            for name in env.agents:
                actions[name], states[name] = act(name, seen[name], states[name])
            seen, rewards, *_ = env.step(actions)
            returns[episode] += rewards["user_0"]
    return returns


def predict_loop(team, scenario):
    """A team's own `predict`, on one central observation at a time."""
    env, returns = parallel_env(scenario), np.zeros(EPISODES)
    for episode in range(EPISODES):
        env.reset(seed=None if episode else SEED)
        state = None
        while env.agents:
            action, state = team.predict(env.state(), state)
            returns[episode] += env.step(dict(zip(env.agents, action, strict=True)))[1]["user_0"]
    return returns


def assert_earns(team, scenario, expected):
    assert team.decentralised
    np.testing.assert_allclose(evaluate(team, scenario, EPISODES, SEED).returns, expected, 2e-5)
    np.testing.assert_allclose(predict_loop(team, scenario), expected, 2e-5)
