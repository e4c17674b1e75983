"""Wrappers as users write them, and the plain loop that they would score a policy with."""

import threading

import gymnasium as gym
import numpy as np
import torch
from gymnasium import wrappers
from gymnasium.vector import VectorEnv
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from macenv import FadingMACEnv, Scenario, evaluate
from macenv.adapters import playing
from macenv_agents import sb3_vec_env

DEFAULT, EPISODES, SEED = Scenario(), 11, 7


def single(scenario=DEFAULT, **arguments):
    return gym.make("FadingMAC-v0", scenario=scenario, **arguments)


def log1p(env):
    return wrappers.TransformObservation(env, lambda seen: np.log1p(seen), None)


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(1))


def discrete(env):
    return wrappers.DiscretizeAction(env, 5)


class Repeat(gym.Wrapper):
    """Repeats an action once or twice, so that episodes take different numbers of steps."""

    def step(self, action):
        result = self.env.step(action)
        return result if result[2] or result[0][2] < 1 else self.env.step(action)


class LastReward(gym.Wrapper):
    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        return seen + np.float32(reward), -reward, *rest


class UserByUser(gym.Wrapper):
    """Takes two steps for each slot."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Box(-1, 1, (1,))

    def reset(self, **arguments):
        self.chosen, (self.seen, info) = [], self.env.reset(**arguments)
        return self.seen, info

    def step(self, action):
        self.chosen.append(action[0])
        if len(self.chosen) == 1:
            return -self.seen, 0.0, False, False, {}
        self.seen, *rest = self.env.step(np.array(self.chosen))
        self.chosen = []
        return self.seen, *rest


class AsDict(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        part = gym.spaces.Box(0, np.inf, (2,))
        self.observation_space = gym.spaces.Dict(energy=part, gains=part)

    def observation(self, seen):
        return {"energy": seen[:2], "gains": seen[2:4]}


class Masked(gym.Wrapper):
    def action_masks(self):
        return np.arange(25) % 3 == 1


class Subclass(FadingMACEnv):
    def step(self, action):
        return super().step(-action)


class Holder(gym.Env):
    """No wrapper by type, and with something that cannot be copied."""

    def __init__(self):
        self.held, self.lock = single(), threading.Lock()
        self.observation_space = self.held.observation_space
        self.action_space = self.held.action_space

    def reset(self, **arguments):
        return self.held.reset(**arguments)

    def step(self, action):
        with self.lock:
            return self.held.step(action / 2)


class VecSwap(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(actions[:, ::-1])

    def step_wait(self):
        return self.venv.step_wait()


def patched(env):
    step = env.step
    env.step = lambda action: step(action * 0.3)
    return env


def with_a_closure(env):
    """Shows the change since the last observation, which a closure keeps."""
    last = np.zeros(5, np.float32)

    def change(seen):
        nonlocal last
        last, before = seen, last * (seen[-1] < 1)
        return seen - before

    return wrappers.TransformObservation(env, change, None)


def with_a_global():
    """As in a script: a function reads the environment as a global, and another calls itself."""
    names = {"env": single()}
    left = eval("lambda seen, *, scale=2: seen + scale * env.unwrapped._slots_left", names)

    def halved(seen, times=2):
        return halved(seen / 2, times - 1) if times else left(seen)

    names["env"] = wrappers.TransformObservation(names["env"], halved, None)
    return names["env"]


def actions_of(env):
    return env.single_action_space if isinstance(env, VectorEnv) else env.action_space


def warmed(env):
    """After some use, and left in the middle of an episode."""
    env.reset()
    for _ in range(44):
        if not isinstance(env, gym.Env):
            env.step(np.array([actions_of(env).sample() for _ in range(env.num_envs)]))
        elif env.step(env.action_space.sample())[2]:
            env.reset()
    return env


def plain_loop(predict, env, scenario=DEFAULT, episodes=EPISODES):
    """Bare returns, read from the bits that the environment at the bottom reports."""
    source, returns = FadingMACEnv(scenario), np.zeros(episodes)
    layer = env
    while layer is not None:
        vars(layer).update(training=False, _update_running_mean=False)
        layer = vars(layer).get("env") or vars(layer).get("venv")
    for episode in range(episodes):
        source.reset(seed=None if episode else SEED)
        options, state, done, first = {"gains": source.reveal_gains()}, None, False, True
        if isinstance(env, VecEnv):
            env.set_options(options)
            seen = env.reset()
        else:
            seen, _ = env.reset(options=options)
        while not done:
            if isinstance(env, gym.Env):
                batch = playing.each_array(lambda part: part[None], seen)
                action, state = predict(batch, state, np.array([first]))
                seen, _, done, _, info = env.step(action[0])
            elif isinstance(env, VecEnv):
                action, state = predict(seen, state, np.full(env.num_envs, first))
                seen, _, (done, *_), (info, *_) = env.step(action)
            else:
                action, state = predict(seen, state, np.full(env.num_envs, first))
                seen, _, (done, *_), _, info = env.step(action)
                info = {"bits": info["bits"][0]}
            returns[episode] += info.get("total", info.get("bits", 0))
            first = False
    return returns / (scenario.slot_duration * scenario.bandwidth)


class Counted(gym.Wrapper):
    """Reports the bits of a whole episode at its end, for wrappers that skip some infos."""

    def reset(self, **arguments):
        self.total = 0
        return self.env.reset(**arguments)

    def step(self, action):
        *result, info = self.env.step(action)
        self.total += info["bits"]
        return *result, {"total": self.total * result[2]}


def randomised(model):
    """An untrained policy hardly looks at its observations; this one does."""
    torch.manual_seed(0)
    for weight in model.policy.parameters():
        torch.nn.init.normal_(weight, std=0.4)
    return model


def model_for(env, algorithm=PPO, policy="MlpPolicy", **settings):
    settings |= {"buffer_size": 10} if algorithm in (DQN, SAC) else {}
    settings.setdefault("policy_kwargs", {"net_arch": [8]})
    return randomised(algorithm(policy, env, device="cpu", **settings))


def scores(agent, scenario=DEFAULT, episodes=EPISODES):
    return evaluate(agent, scenario, episodes, SEED).returns


def loop_of(model, env, **arguments):
    return plain_loop(lambda *seen: model.predict(*seen, True, **arguments), env)


def vector(count=3, mode="vector_entry_point", **arguments):
    return gym.make_vec("FadingMAC-v0", count, mode, **arguments)


STACKS = {
    "bare": single,
    "log1p": lambda: log1p(single()),
    "rescaled": lambda: wrappers.RecordEpisodeStatistics(rescaled(single())),
    "frame stack": lambda: wrappers.FrameStackObservation(single(), 3),
    "delay": lambda: wrappers.DelayObservation(single(), 1),
    "normalised": lambda: wrappers.NormalizeReward(wrappers.NormalizeObservation(single())),
    "repeat": lambda: Repeat(Counted(single())),
    "last reward": lambda: LastReward(single()),
    "user by user": lambda: UserByUser(single()),
    "subclass": Subclass,
    "holder": Holder,
    "patched": lambda: patched(single()),
    "closure": lambda: with_a_closure(single()),
    "global": with_a_global,
    "vector": lambda: wrappers.vector.NormalizeObservation(vector()),
    "vector actions": lambda: wrappers.vector.RescaleAction(vector(), np.float32(0), np.float32(2)),
    "sync": lambda: wrappers.vector.NormalizeObservation(vector(2, "sync", wrappers=[rescaled])),
    "VecNormalize": lambda: VecNormalize(VecMonitor(sb3_vec_env(n_envs=4)), clip_obs=1.5),
    "VecFrameStack": lambda: VecFrameStack(VecNormalize(sb3_vec_env(n_envs=4)), 2),
    "both levels": lambda: VecSwap(VecNormalize(make_vec_env(single, 3, wrapper_class=log1p))),
    "batched repeat": lambda: make_vec_env(lambda: Repeat(Counted(single())), 3),
}


def function_for(env):
    size = actions_of(env).shape[0]

    def policy(seen):
        rows = seen.reshape(len(seen), -1)
        weights = np.random.default_rng(0).normal(size=(rows.shape[1], size))
        return np.tanh(rows @ weights).astype(np.float32)

    return policy
