"""Teams that were trained through SuperSuit's, PettingZoo's and Gymnasium's wrappers."""

import copy

import numpy as np
import pytest
import supersuit as ss
from gymnasium.spaces import Discrete
from gymnasium.wrappers.vector import NormalizeObservation, TransformObservation
from pettingzoo.utils import BaseParallelWrapper, parallel_to_aec
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

from macenv import Scenario, as_agent, as_team, evaluate, parallel_env, parallel_vector_env
from macenv.adapters import ready
from macenv.scoring.predictor import TransferWarning
from macenv_agents import make_agent

from .team_loops import HARVEST, THREE, assert_earns, by_gain, plain_loop

# SB3 asks SuperSuit's batch for a render mode in a way that it does not answer.
pytestmark = pytest.mark.filterwarnings("ignore:The `render_mode` attribute is not defined")


def batch(game, **options):
    rows = ss.pettingzoo_env_to_vec_env_v1(game)
    return ss.concat_vec_envs_v1(rows, 2, **{"base_class": "stable_baselines3", **options})


def trained(env):
    model = PPO("MlpPolicy", env, n_steps=10, batch_size=20, n_epochs=1, device="cpu").learn(120)
    model.policy.action_net.weight.data *= 30  # so that what it sees matters
    return model


def acts(model, transform=lambda view: view):
    return lambda _, view, __: model.predict(transform(view), deterministic=True)


def discrete(game):
    return ss.action_lambda_v1(game, lambda a, _: np.float32([a / 2 - 1]), lambda _: Discrete(5))


GAMES = {
    "bare": lambda game: game,
    "stack": lambda game: ss.frame_stack_v1(ss.agent_indicator_v0(game), 2),
    "discrete": discrete,
    "skip": lambda game: ss.frame_skip_v0(game, 2),
}


@pytest.mark.parametrize(
    ("name", "scenario"), [*((name, THREE) for name in GAMES), ("bare", HARVEST)]
)
def test_a_supersuit_model_earns_what_it_does_in_a_plain_loop(name, scenario):
    env = VecNormalize(VecMonitor(batch(GAMES[name](parallel_env(scenario)))))
    model = trained(env)
    statistics = copy.deepcopy(env.obs_rms)
    expected = plain_loop(acts(model, env.normalize_obs), GAMES[name](parallel_env(scenario)))
    assert_earns(as_team(model), scenario, expected)
    np.testing.assert_equal(vars(env.obs_rms), vars(statistics))


def test_a_model_and_its_statistics_are_played_from_their_files():
    env = VecNormalize(batch(parallel_env(THREE)))
    (model := trained(env)).save("model.zip")
    env.save("statistics.pkl")
    expected = plain_loop(acts(model, env.normalize_obs), THREE)
    loaded = PPO.load("model.zip", device="cpu")
    again = VecNormalize.load("statistics.pkl", batch(parallel_env(THREE)))
    assert_earns(as_team(loaded, through=again), THREE, expected)
    assert_earns(as_team(as_agent(loaded, through=again)), THREE, expected)
    by_name = make_agent("model.zip+statistics.pkl", THREE.user(0))
    assert_earns(ready(as_team(by_name), THREE), THREE, expected)


def test_a_loaded_model_needs_its_wrappers_only_if_it_had_some():
    def reloaded(env):
        trained(env).save("model.zip")
        return PPO.load("model.zip", device="cpu")

    model = reloaded(batch(parallel_env(THREE)))
    assert_earns(as_team(model), THREE, plain_loop(acts(model), THREE))
    with pytest.raises(ValueError, match=r"as_team\(model\)"):
        evaluate(model, THREE, 10)
    with pytest.warns(UserWarning, match="transformed observations"):
        evaluate(as_team(reloaded(VecNormalize(batch(parallel_env(THREE))))), THREE, 10)
    model = reloaded(batch(ss.frame_stack_v1(parallel_env(THREE), 2)))
    with pytest.raises(ValueError, match=r"user_0: .*\(6,\).*through=env"):
        evaluate(as_team(model), THREE, 10)
    with pytest.raises(ValueError, match=r"\(6,\).*for one user .*\(9,\)"):
        as_team(model, through=ss.frame_stack_v1(parallel_env(THREE), 3))


@pytest.mark.parametrize("wrap", [lambda game: game, lambda game: ss.frame_stack_v1(game, 2)])
def test_a_recurrent_supersuit_model_has_a_state_for_each_user(wrap):
    env = batch(wrap(parallel_env(THREE)))
    model = RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8})
    model.policy.action_net.weight.data *= 100
    game = wrap(parallel_env(THREE))
    expected = plain_loop(lambda _, view, state: model.predict(view, state, None, True), game)
    assert_earns(as_team(model), THREE, expected)


def test_sb3s_own_frame_stack_and_a_teammate_from_elsewhere():
    model = trained(VecFrameStack(batch(parallel_env(THREE)), 2))

    def act(name, view, last):
        frames = np.concatenate([0 * view if last is None else last, view])
        own = model.predict(frames, deterministic=True)[0]
        return by_gain(view[None])[0] if name == "user_1" else own, view

    assert_earns(as_team([model, by_gain, model]), THREE, plain_loop(act, THREE))
    with pytest.raises(ValueError, match="as_team"):
        evaluate(model, THREE, 10)


class Numbered(BaseParallelWrapper):
    def step(self, actions):
        seen, *rest = self.env.step(actions)
        return {name: view / (1 + int(name[-1])) for name, view in seen.items()}, *rest


def test_functions_play_through_every_form_of_the_same_wrappers():
    def game(scenario=THREE):
        return ss.frame_stack_v1(Numbered(parallel_env(scenario)), 2)

    def member(seen):
        return np.tanh(seen[:, 4:5] - seen[:, 1:2] - seen[:, 5:6])

    expected = plain_loop(lambda _, view, __: (member(view[None])[0], None), game())
    rows = ss.pettingzoo_env_to_vec_env_v1(game())
    for through in game(), rows, batch(game(), base_class="gymnasium"), game:
        assert_earns(ready(as_team(member, through), THREE), THREE, expected)
    assert_earns(ready(as_team(as_agent(member, game)), THREE), THREE, expected)
    env = game()
    evaluate(as_team(member, env), env, 10)
    with pytest.warns(UserWarning, match="scored without .*as_team"):
        evaluate(as_team(by_gain), env, 10)


def test_gymnasiums_wrappers_of_the_parallel_vector_env_are_played_frozen():
    env = NormalizeObservation(parallel_vector_env(THREE, num_envs=4))
    env.reset(seed=0)
    for _ in range(20):
        env.step(env.action_space.sample())
    normal = (env.obs_rms.mean.copy(), np.sqrt(env.obs_rms.var + 1e-8))

    def act(name, view, _):
        return by_gain(((view - normal[0]) / normal[1])[[int(name[-1])]])[0], None

    assert_earns(as_team(by_gain, through=env), THREE, plain_loop(act, THREE))


class Shows(BaseParallelWrapper):
    def __init__(self, what):
        super().__init__(parallel_env(THREE))
        self.what = what

    def step(self, actions):
        seen, rewards, *ends, infos = self.env.step(actions)
        seen["user_0"] = seen["user_0"] + self.what(self.env, rewards, infos)
        return seen, rewards, *ends, infos


class Swaps(BaseParallelWrapper):
    def step(self, actions):
        return self.env.step({**actions, "user_2": actions["user_0"]})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Shows(lambda env, rewards, infos: rewards["user_0"]), "rewards or bits"),
        (lambda: batch(Shows(lambda env, _, infos: infos["user_0"]["bits"])), "rewards or bits"),
        (lambda: batch(Shows(lambda env, *_: env.state()[5])), "depend on the other users"),
        (lambda: Shows(lambda env, _, infos: infos["user_2"]["energy"]), "the other users"),
        (lambda: Swaps(parallel_env(THREE)), "depend on the other users"),
        (
            lambda: TransformObservation(
                parallel_vector_env(THREE), lambda seen: seen - seen.mean(axis=1, keepdims=True)
            ),
            "depend on the other users",
        ),
        (lambda: parallel_to_aec(parallel_env()), "aec_to_parallel"),
        (lambda: "env", "through must be"),
    ],
)
def test_wrappers_that_join_users_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        as_team(by_gain, through=make())


def test_wrappers_whose_noise_cannot_be_seeded_are_marked():
    team = as_team(by_gain, ss.sticky_actions_v0(parallel_env(THREE), 0.5))
    assert not team.decentralised
    with pytest.warns(UserWarning, match="does not count as a team"):
        evaluate(team, THREE, 10)


def test_a_shared_model_transfers_to_more_users_unless_its_wrappers_count_them():
    more = Scenario(5)
    model = trained(batch(parallel_env()))
    with pytest.warns(TransferWarning, match=r"n_users=2 \(now 5\)"):
        returns = evaluate(as_team(model), more, 6, 7).returns
    np.testing.assert_allclose(returns, plain_loop(acts(model), more), 2e-5)
    with pytest.raises(ValueError, match="set n_users"):
        evaluate(as_team(by_gain, ss.agent_indicator_v0(parallel_env())), more, 10)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_wrappers_in_worker_processes_are_left_out_with_a_caveat_or_refused():
    bare, stacked = parallel_env(THREE), ss.frame_stack_v1(parallel_env(THREE), 2)
    envs = [batch(game, num_cpus=2) for game in (bare, stacked)]
    try:
        with pytest.warns(UserWarning, match="num_cpus=0"):
            returns = evaluate(as_team(by_gain, envs[0]), THREE, 10).returns
        np.testing.assert_equal(returns, evaluate(as_team(by_gain), THREE, 10).returns)
        with pytest.raises(ValueError, match=r"cannot be played.*num_cpus=0"):
            evaluate(as_team(by_gain, envs[1]), THREE, 10)
    finally:
        for env in envs:
            env.venv.graceful_shutdown_timeout = 0
            for worker in env.venv.procs:
                worker.kill()
                worker.join()
