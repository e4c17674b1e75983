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


@pytest.mark.parametrize("harvest", [None, {"model": "constant", "mean": 2**-10}])
@pytest.mark.parametrize(
    ("convert", "half"),
    [(np.asarray, np.float16), (torch.as_tensor, torch.float16), (torch.as_tensor, torch.bfloat16)],
)
def test_half_precision_loses_nothing_but_its_own_rounding(convert, half, harvest):
    scenario = Scenario(horizon=500, snr_db=[0, 60], harvest=harvest)  # 60 dB overflows float16
    draws = [convert(each, dtype=half) for each in functional.draw(scenario, 1)]
    actions = convert(np.full((500, 1, 2), -1 + 2**-8), dtype=half)
    env = env_for(scenario)
    names = ("gains", "arrivals")
    env.reset(options={name: each[0].tolist() for name, each in zip(names, draws, strict=False)})
    expected = sum(env.step(action[0].tolist())[1] for action in actions)
    assert total(scenario, actions, *draws).item() == pytest.approx(expected, rel=1e-5)
    state, first = functional.reset(scenario, *draws)
    assert first.dtype == functional.step(scenario, state, actions[0])[1].dtype == half


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_numpy_arrays_and_lists_join_the_others_library(scenario, rng):
    draws, actions = functional.draw(scenario, 4), rng.uniform(-0.9, 0.9, (3, 4, 2))
    tensors, moved = [*map(torch.as_tensor, draws)], torch.tensor(actions, requires_grad=True)
    expected = total(scenario, moved, *tensors)
    for mixed in [(moved, *draws), (actions, *tensors), (actions.tolist(), tensors[0], *draws[1:])]:
        torch.testing.assert_close(total(scenario, *mixed), expected)
    gradients = [
        torch.autograd.grad(r.sum(), moved) for r in (total(scenario, moved, *draws), expected)
    ]
    torch.testing.assert_close(*gradients)
    one = total(scenario, moved[:, 0], *(each[0] for each in draws))
    torch.testing.assert_close(one, expected[0])


def test_jax_compiles_maps_scans_and_differentiates_it(python):
    # In its own process: JAX's threads would make every later fork in this one unsafe.
    python(f"""
import jax, jax.numpy as jnp, numpy as np, pytest, torch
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

    def first_reward(action, draws):
        return functional.step(scenario, functional.reset(scenario, *draws)[0], action)[2].sum()

    half, on_jax = jnp.zeros((8, 2)), [*map(jnp.asarray, draws)]
    expected = jax.grad(first_reward)(half, on_jax)
    with_numpy = jax.jit(jax.grad(lambda action: first_reward(action, draws)))(half)
    np.testing.assert_allclose(with_numpy, expected, rtol=1e-5)
    rounded = jax.jit(jax.vmap(episode))(
        actions.detach().numpy(), *(each.astype(jnp.bfloat16) for each in on_jax)
    )
    np.testing.assert_allclose(rounded, ours[0], rtol=4e-3)
    with pytest.raises(ValueError, match="one library"):
        first_reward(torch.zeros(8, 2), on_jax)
""")


def test_misshapen_draws_and_actions_are_refused():
    scenario = SCENARIOS[1]
    gains, arrivals = functional.draw(scenario, 4)
    with pytest.raises(ValueError, match="draws must be"):
        functional.reset(scenario, gains)
    with pytest.raises(ValueError, match=r"shape \(4, 2\)"):
        functional.step(scenario, functional.reset(scenario, gains, arrivals)[0], np.zeros(2))
