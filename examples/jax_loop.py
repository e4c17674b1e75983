"""A whole training run as one JAX program: gradient ascent through `macenv.functional`."""

import jax
import jax.numpy as jnp
import numpy as np

from macenv import Scenario, as_agent, functional
from macenv_agents import compare

UPDATES, EPISODES = 1500, 256
scenario = Scenario()


def policy(weights, observations):
    hidden = jnp.tanh((jnp.log1p(observations) - 0.5) @ weights[0] + weights[1])
    return jnp.tanh(hidden @ weights[2] + weights[3])


def mean_return(weights, draws):
    def slot(carry, _):
        state, observations = carry
        state, observations, reward = functional.step(
            scenario, state, policy(weights, observations)
        )
        return (state, observations), reward

    _, rewards = jax.lax.scan(slot, functional.reset(scenario, *draws), length=scenario.horizon)
    return rewards.sum(axis=0).mean()


@jax.jit
def train(weights, batches):
    def update(carry, draws):
        weights, velocity = carry
        gradient = jax.grad(mean_return)(weights, draws)
        velocity = jax.tree.map(lambda v, g: 0.9 * v + g, velocity, gradient)
        return (jax.tree.map(lambda w, v: w + 0.1 * v, weights, velocity), velocity), None

    return jax.lax.scan(update, (weights, jax.tree.map(jnp.zeros_like, weights)), batches)[0][0]


first = jax.random.normal(jax.random.key(0), (5, 32))
drawn = functional.draw(scenario, UPDATES * EPISODES, seed=1, held_out=False)
trained = train(
    (first, jnp.zeros(32), jnp.zeros((32, 2)), jnp.zeros(2)),
    tuple(jnp.asarray(each).reshape(UPDATES, EPISODES, *each.shape[1:]) for each in drawn),
)
agent = as_agent(lambda observations: np.asarray(policy(trained, observations)))
print(compare({"jax": agent, "cec": "cec", "dp": "dp"}, scenario, seed=0))
