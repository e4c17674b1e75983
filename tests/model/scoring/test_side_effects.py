"""Scoring leaves the caller's generators and networks as they were."""

import copy
import random
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C

from macenv import Scenario, as_agent, evaluate, evaluation
from macenv_agents import LearningCurve, compare, diagnose, make_agent, plot_policies, write_dataset

DEFAULT = Scenario()
ROUTES = {
    "evaluate": lambda agent: evaluate(make_agent(agent, DEFAULT), DEFAULT, 5, deterministic=False),
    "compare": lambda agent: compare([agent], episodes=100),
    "record": lambda agent: LearningCurve(episodes=100).record(1, agent),
    "diagnose": lambda agent: diagnose(agent, DEFAULT, 100, deterministic=False),
    "dataset": lambda agent: write_dataset(agent, DEFAULT, 2, 0, "my/own-v0", deterministic=False),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*(few episodes|do not add up)")


def noise(size):
    """From each of the three global generators."""
    python = [random.random() for _ in range(size)]
    return np.array([python, np.random.rand(size), torch.rand(size).numpy()])  # noqa: NPY002


def states():
    return random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()  # noqa: NPY002


class Noisy(gym.ObservationWrapper):
    def __init__(self):
        super().__init__(gym.make("FadingMAC-v0"))
        noise(1)

    def observation(self, seen):
        return seen + np.float32(noise(1).sum() / 100)


def saved():
    A2C("MlpPolicy", "FadingMAC-v0", seed=3, device="cpu").save("mine.zip")
    return lambda: "mine.zip"


def attached():
    model = A2C("MlpPolicy", Noisy(), device="cpu")
    return lambda: model


def random_function():
    return lambda: as_agent(lambda seen: noise(len(seen))[1:].T, through=lambda: Noisy())


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("prepare", [saved, attached, random_function])
def test_the_global_generators_are_left_as_they_were(prepare, route):
    make = prepare()
    noise(1)
    before = states()
    ROUTES[route](make())
    np.testing.assert_equal(states(), before)


def test_so_they_are_after_a_warning_or_an_error():
    agent, env = as_agent(lambda seen: noise(1)), Noisy()
    before = states()
    with pytest.warns(UserWarning, match="Noisy"), pytest.raises(ValueError, match="shape"):
        evaluate(agent, env, 5)
    np.testing.assert_equal(states(), before)


@pytest.mark.parametrize(
    "through", [None, lambda: gym.wrappers.ClipAction(gym.make("FadingMAC-v0"))]
)
def test_noise_differs_between_slots_batches_seeds_and_generators(through, monkeypatch):
    monkeypatch.setattr(evaluation, "_BATCH_USERS", 4)

    def drawn(seed):
        found = []

        def policy(seen):
            found.append(noise(len(seen)))
            return np.zeros((len(seen), 2))

        evaluate(as_agent(policy, through), DEFAULT, seed=seed, gains=np.ones((6, 5, 2)))
        return np.ravel(found).round(7).tolist()

    first = drawn(0)
    noise(1)
    assert first == drawn(0)
    assert len({*first, *drawn(1)}) == 2 * 6 * 5 * 3


def test_recording_a_curve_does_not_change_training():
    def trained(record):
        model = A2C("MlpPolicy", Noisy(), seed=0, device="cpu").learn(10)
        record(10, model)
        return model.learn(10, reset_num_timesteps=False).policy.parameters_to_vector()

    np.testing.assert_array_equal(
        trained(LearningCurve(episodes=100).record), trained(lambda *_: 0)
    )


class Actor(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.norm, self.last = torch.nn.BatchNorm1d(5), torch.nn.Linear(5, 2)

    def act(self, seen):
        hidden = self.norm(torch.as_tensor(seen))
        return self.last(torch.nn.functional.dropout(hidden, training=self.training)).detach()


class Holder:
    def __init__(self, actor):
        self.parts = {"actors": [actor]}

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        return self.parts["actors"][0].act(seen).numpy(), None


@dataclass(slots=True)
class Slotted:
    actor: Actor

    def act(self, seen):
        return self.actor.act(seen)


def with_class_attribute(actor):
    return type("Shared", (), {"actor": actor, "act": Slotted.act})


def in_a_module(actor):
    module = ModuleType("mine")
    module.actor = actor
    return lambda seen: module.actor.act(seen)


@pytest.mark.parametrize(
    "adapt",
    [
        lambda actor: as_agent(actor.act),
        lambda actor: as_agent(lambda seen: actor.act(seen)),
        lambda actor: as_agent(eval("lambda seen: actor.act(seen)", {"actor": actor})),
        lambda actor: as_agent(partial(Actor.act, actor)),
        lambda actor: as_agent(actor.act, gym.wrappers.ClipAction(gym.make("FadingMAC-v0"))),
        lambda actor: as_agent(Slotted(actor).act),
        lambda actor: as_agent(with_class_attribute(actor)().act),
        lambda actor: as_agent(partial(Slotted.act, with_class_attribute(actor))),
        lambda actor: as_agent(in_a_module(actor)),
        Holder,
    ],
)
def test_a_network_is_played_in_evaluation_mode_and_left_as_it_was(adapt):
    actor = Actor()
    actor.last.eval()
    before = copy.deepcopy(actor)
    ours = evaluate(adapt(actor), DEFAULT, 20).returns
    assert [part.training for part in actor.modules()] == [True, True, False]
    torch.testing.assert_close(actor.state_dict(), before.state_dict(), rtol=0, atol=0)
    env = gym.make("FadingMAC-v0")
    seen, expected = env.reset(seed=0)[0], 0
    for _ in range(5):
        seen, reward, *_ = env.step(before.eval().act(seen[None])[0].numpy())
        expected += reward
    assert ours[0] == pytest.approx(expected, 1e-5)


def test_a_picture_of_a_policy_disturbs_nothing_either():
    class NoisyHolder(Holder):
        def predict(self, seen, state=None, episode_start=None, deterministic=True):
            noise(1)
            return super().predict(seen)

    actor = Actor()
    before = states()
    plot_policies([NoisyHolder(actor)])
    np.testing.assert_equal(states(), before)
    assert actor.training
    assert actor.norm.num_batches_tracked == 0


def test_an_sb3_model_keeps_its_mode():
    model = A2C("MlpPolicy", "FadingMAC-v0", device="cpu")
    evaluate(model, DEFAULT, 5)
    assert all(part.training for part in model.policy.modules())


def test_torch_is_not_imported(python):
    code = (
        "import sys, macenv\n"
        "macenv.evaluate(macenv.as_agent(lambda seen: seen[:, :2]), macenv.Scenario(), 5)\n"
        "print('torch' in sys.modules)"
    )
    assert python(code).strip() == "False"
