"""A curve's steps are those that the environment really took."""

import gymnasium as gym
import pytest
import supersuit
from stable_baselines3 import A2C, SAC
from stable_baselines3.common.monitor import Monitor

from macenv import Scenario, as_team, evaluate, parallel_env
from macenv.adapters import private_names
from macenv_agents import LearningCurve, sb3_curve_callback, sb3_vec_env
from macenv_agents.benchmark.learning_curve import EPISODE_SEED


def new_curve():
    curve = LearningCurve(episodes=100)
    curve.budgets = (10, 30, 50)
    return curve


def new_model(kind=A2C):
    small = {"buffer_size": 100, "learning_starts": 45, "batch_size": 2} if kind is SAC else {}
    env = Monitor(gym.make("FadingMAC-v0"))
    return kind("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [4]}, **small), env


@pytest.mark.parametrize("kind", [A2C, SAC])
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize(
    "calls", [[(20, True), (30, True)], [(5, True)] * 10, [(15, True), (15, False), (20, True)]]
)
def test_steps_are_counted_over_calls_of_learn(kind, shared, calls, monkeypatch):
    (model, env), curve, taken = new_model(kind), new_curve(), []
    record, first = curve.record, sb3_curve_callback(curve)
    monkeypatch.setattr(curve, "record", lambda *a: taken.append(env.total_steps) or record(*a))
    for steps, reset in calls:
        model.learn(
            steps, first if shared else sb3_curve_callback(curve), reset_num_timesteps=reset
        )
    assert [point.steps for point in curve.points] == taken == [10, 30, 50]
    assert not any(point.caveat for point in curve.points)


@pytest.mark.parametrize("reset", [True, False])
def test_the_count_lasts_through_saving_and_loading(reset):
    (model, env), curve = new_model(), new_curve()
    for _ in range(2):
        model.learn(10, sb3_curve_callback(curve, "curve.json"))
    model.save("mine.zip")
    curve = LearningCurve.load("curve.json")
    curve.budgets = (10, 30, 50)
    A2C.load("mine.zip", env).learn(10, sb3_curve_callback(curve), reset_num_timesteps=reset)
    assert [point.steps for point in curve.points] == [10, env.total_steps]


def test_steps_that_the_callback_did_not_see_are_counted_or_leave_a_caveat():
    curve = new_curve()
    new_model()[0].learn(20).learn(10, sb3_curve_callback(curve), reset_num_timesteps=False)
    assert [(point.steps, point.caveat) for point in curve.points] == [(20, None), (30, None)]
    curve = new_curve()
    with pytest.warns(UserWarning, match="more steps than are counted"):
        new_model()[0].learn(20).learn(10, sb3_curve_callback(curve, "curve.json"))
    assert "more steps than are counted" in LearningCurve.load("curve.json").points[0].caveat


def test_so_does_an_sb3_that_does_not_show_its_updates(monkeypatch):
    monkeypatch.setattr(private_names, "updates_made", lambda model: None)
    with pytest.warns(UserWarning, match="more steps than are counted"):
        new_model()[0].learn(10, sb3_curve_callback(new_curve()))


def test_a_second_run_on_one_curve_is_refused():
    callback = sb3_curve_callback(new_curve())
    new_model()[0].learn(10, callback)
    with pytest.raises(ValueError, match="new LearningCurve for each run"):
        new_model()[0].learn(30, callback)


@pytest.mark.filterwarnings("ignore:The `render_mode` attribute is not defined")
@pytest.mark.parametrize("users", [1, 3])
def test_a_teams_step_is_one_slot_of_all_its_users(users):
    scenario = Scenario(n_users=users)
    curve = LearningCurve(scenario, episodes=100, team=True)
    curve.budgets = (10, 30)
    by_user = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(scenario))
    two_games = supersuit.concat_vec_envs_v1(by_user, 2, base_class="stable_baselines3")
    model = A2C("MlpPolicy", two_games, n_steps=5, policy_kwargs={"net_arch": [4]})
    for _ in range(3):  # each plays one episode of five slots in both games
        model.learn(1, sb3_curve_callback(curve))
    assert [(point.steps, point.caveat) for point in curve.points] == [(10, None), (30, None)]
    assert curve.points[-1].mean == evaluate(as_team(model), scenario, 100, EPISODE_SEED).mean


def test_a_central_model_is_refused_a_teams_curve_before_it_trains():
    model = A2C("MlpPolicy", sb3_vec_env(n_envs=2))
    with pytest.raises(ValueError, match="a copy for each of the 2 users"):
        model.learn(10, sb3_curve_callback(LearningCurve(team=True)))
    assert model.num_timesteps == 0
