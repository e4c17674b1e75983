import numpy as np
import pytest
import torch

from macenv import Scenario, as_agent, evaluate, functional
from macenv.envs.classes import env_for

HARVEST = {"model": "exponential", "mean": 0.4}
SCENARIOS = [
    Scenario(horizon=3, energy=[2, 0]),
    Scenario(horizon=3, harvest=HARVEST, initial_charge=[0, 1]),
]


def total(scenario, actions, *draws):
    state, _ = functional.reset(scenario, *draws)
    rewards = 0
    for action in actions:
        state, _, reward = functional.step(scenario, state, action)
        rewards = rewards + reward
    return rewards


@pytest.mark.parametrize("convert", [np.asarray, torch.as_tensor])
def test_it_is_the_compiled_environment(convert, rng):
    for seed in range(30):
        n_users, horizon = rng.integers(1, 6, 2).tolist()
        extra = {"harvest": HARVEST, "initial_charge": rng.random(n_users)} if seed % 2 else {}
        energy = 10 ** rng.uniform(-8, 8, n_users) * (rng.random(n_users) > 0.2)
        scenario = Scenario(
            n_users, horizon, energy=energy, correlation=0.5, csi_delay=seed % 3, **extra
        )
        env, draws = env_for(scenario), functional.draw(scenario, 1, seed)
        state, seen = functional.reset(scenario, *(convert(each[0]) for each in draws))
        np.testing.assert_allclose(seen, env.reset(seed=seed)[0], rtol=1e-6)
        for action in rng.uniform(-1.5, 1.5, (horizon, n_users)):
            state, seen, reward = functional.step(scenario, state, convert(action))
            expected = env.step(action)
            np.testing.assert_allclose(seen, expected[0], rtol=1e-6)
            np.testing.assert_allclose(reward, expected[1], rtol=1e-12)
        _, after, nothing = functional.step(scenario, state, convert(action))
        assert (after == seen).all()
        assert nothing == 0


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_draws_are_evaluates_episodes(scenario):
    returns = total(scenario, np.zeros((3, 20, 2)), *functional.draw(scenario, 20, seed=7))
    half = as_agent(lambda seen: np.zeros((len(seen), 2)))
    np.testing.assert_allclose(returns, evaluate(half, scenario, 20, seed=7).returns)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_torch_gradients_match_differences_and_stay_finite_at_the_edges(scenario, rng):
    draws = [torch.as_tensor(each) for each in functional.draw(scenario, 2)]
    actions = torch.tensor(rng.uniform(-0.9, 0.9, (3, 2, 2)), requires_grad=True)
    assert torch.autograd.gradcheck(lambda a: total(scenario, a, *draws), actions)
    mapped = torch.vmap(lambda a, *d: total(scenario, a, *d))(actions.swapaxes(0, 1), *draws)
    torch.testing.assert_close(mapped, total(scenario, actions, *draws))
    inputs = [torch.ones(3, 2, 2), *(torch.zeros(each.shape) for each in draws)]
    inputs = [each.requires_grad_() for each in inputs]
    gradients = torch.autograd.grad(total(scenario, *inputs).sum(), inputs)
    assert all(each.isfinite().all() for each in gradients)


def test_jax_compiles_maps_scans_and_differentiates_it(python):
    # In its own process: JAX's threads would make every later fork in this one unsafe.
    python(f"""
import jax, jax.numpy as jnp, numpy as np, torch
from macenv import Scenario, functional

for extra in ({{}}, {{"harvest": {HARVEST}, "initial_charge": [0, 1]}}):
    scenario = Scenario(horizon=4, csi_delay=1, **extra)
    draws = functional.draw(scenario, 8)
    draws[0][0] = 0
    actions = np.random.default_rng(0).uniform(-1.3, 1.3, (8, 4, 2))

    def episode(actions, *draws):
        def slot(state, action):
            state, _, reward = functional.step(scenario, state, action)
            return state, reward
        return jax.lax.scan(slot, functional.reset(scenario, *draws)[0], actions)[1].sum()

    ours = jax.jit(jax.vmap(jax.value_and_grad(episode)))(*map(jnp.asarray, (actions, *draws)))
    state, _ = functional.reset(scenario, *map(torch.as_tensor, draws))
    actions, returns = torch.tensor(actions, requires_grad=True), 0
    for action in actions.swapaxes(0, 1):
        state, _, reward = functional.step(scenario, state, action)
        returns = returns + reward
    returns.sum().backward()
    np.testing.assert_allclose(ours[0], returns.detach(), rtol=1e-5)
    np.testing.assert_allclose(ours[1], actions.grad, atol=1e-5)
""")


def test_misshapen_draws_and_actions_are_refused():
    scenario = SCENARIOS[1]
    gains, arrivals = functional.draw(scenario, 4)
    with pytest.raises(ValueError, match="draws must be"):
        functional.reset(scenario, gains)
    with pytest.raises(ValueError, match=r"shape \(4, 2\)"):
        functional.step(scenario, functional.reset(scenario, gains, arrivals)[0], np.zeros(2))
