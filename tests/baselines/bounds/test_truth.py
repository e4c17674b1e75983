import numpy as np
import pytest
from scipy import integrate

from macenv import Scenario, evaluate
from macenv.channels import streams
from macenv.episodes import draw
from macenv.scoring.predictor import Predictor
from macenv.scoring.rollouts import rollout
from macenv.spaces import scenario_spaces
from macenv_baselines import ground_truth, iterative_waterfill

MARKOV = {"model": "markov", "amounts": [0, 0.3], "transitions": [[0.9, 0.1], [0.1, 0.9]]}
KINDS = [
    (Scenario(2, 4, [10, -5]), 1),
    (Scenario(3, 3, energy=[1, 0, 3], fading={"model": "lognormal", "sigma_db": 6}), 0.7),
    (Scenario(2, 3, correlation=0.9), 0.6),
    (Scenario(2, 3, [5, 0], correlation=0.9, csi_delay=2), 0.5),
    (Scenario(2, 4, 10, harvest=MARKOV, initial_charge=0.8), 1),
    (Scenario(1, 4, 10, correlation=0.7, harvest={"model": "uniform", "mean": 0.3}), 1),
]


class Random:
    def __init__(self, users):
        self.rng, self.users = np.random.default_rng(0), users

    def predict(self, observation, **_):
        return self.rng.uniform(-1.5, 1.2, (len(observation), self.users)), None


def states(scenario, rng, count):
    """Empty and full batteries, deep fades, strong gains and every slot."""
    users, size = scenario.n_users, scenario_spaces(scenario)[0].shape[0]
    observations = np.clip(rng.uniform(-0.2, 1.2, (count, size)), 0, 1)
    observations[:, users : 2 * users] *= rng.exponential(2, (count, users)).clip(max=20)
    observations[:, -1] = rng.integers(1, scenario.horizon + 1, count) / scenario.horizon
    return observations


@pytest.mark.parametrize(("scenario", "resolution"), KINDS, ids=str)
@pytest.mark.quick_cases(0, 1, 2, 4)
def test_bellmans_equation_holds_in_simulation(scenario, resolution):
    truth, episodes = ground_truth(scenario, resolution), 20_000
    drawn = draw(scenario, streams.episode_keys(0, 0, episodes))
    slots = list(rollout(Random(scenario.n_users), scenario, drawn))
    values = [*(truth.value(slot.observations) for slot in slots), 0]
    residuals = [values[0] - truth.optimum]
    for slot, following in zip(slots, values[1:], strict=True):
        residual = slot.rewards + following - truth.q(slot.observations, slot.actions)
        # It must have mean 0 whatever was seen and done, so it is uncorrelated with both.
        known = np.column_stack([np.ones(episodes), slot.actions, slot.observations.clip(max=3)])
        residuals += list(residual * known.T)
    for residual in residuals:
        assert abs(residual.mean()) <= 4 * residual.std() / episodes**0.5 + 1e-6


@pytest.mark.parametrize(("scenario", "resolution"), KINDS, ids=str)
def test_the_value_is_the_q_value_of_its_own_action_and_no_action_beats_it(
    scenario, resolution, rng
):
    truth, observations = ground_truth(scenario, resolution), states(scenario, rng, 300)
    values, best = truth.value(observations), truth.predict(observations)[0]
    assert truth.q(observations, best) == pytest.approx(values, rel=1e-6, abs=1e-9)
    others = best + rng.normal(size=(20, *best.shape)) * np.geomspace(0.01, 3, 20)[:, None, None]
    assert (truth.q(observations, others) <= values + 0.01 * truth.error).all()
    assert truth.regret(observations, others).min() == 0 < truth.regret(observations, others).max()


@pytest.mark.parametrize(
    ("scenario", "resolution"),
    [
        KINDS[0],
        KINDS[2],
        *(pytest.param(*k, marks=pytest.mark.slow) for k in [KINDS[1], *KINDS[3:]]),
    ],
    ids=str,
)
def test_its_error_covers_a_finer_solve_in_every_state(scenario, resolution, rng):
    truth, finer = (ground_truth(scenario, resolution * each) for each in (1, 1.6))
    observations = states(scenario, rng, 3000)
    actions = rng.uniform(-1.2, 1.2, (3000, scenario.n_users))
    assert np.abs(truth.value(observations) - finer.value(observations)).max() <= truth.error
    assert (
        np.abs(truth.q(observations, actions) - finer.q(observations, actions)).max() <= truth.error
    )


@pytest.mark.parametrize("gain", [0, 0.4, 5, 1e9])
@pytest.mark.parametrize("action", [-1, 0.3, 1])
def test_q_matches_an_integral_one_slot_before_the_end(gain, action):
    spent = 4 * 0.6 * (action + 1) / 2
    later = integrate.quad(lambda h: np.log2(1 + h * (2.4 - spent)) * np.exp(-h), 0, 60)[0]
    truth = ground_truth(Scenario(2, 2, energy=[4, 0]))
    found = truth.q([0.6, 1, gain, 7, 1], [action, 0])
    assert abs(found - np.log2(1 + gain * spent) - later) <= truth.error < 2e-4


@pytest.mark.parametrize("gain", [0, 0.4, 5, 1e9])
def test_a_delayed_last_slot_pays_the_mean_over_the_true_gain(gain):
    lasting, normals = 0.9**4, np.linspace(-7, 7, 400)
    scatter = (normals + 1j * normals[:, None]) * ((1 - lasting) / 2) ** 0.5
    rates = np.log2(1 + 10 * np.abs((lasting * gain) ** 0.5 + scatter) ** 2)
    weights = np.exp(-(normals**2) / 2)
    expected = weights @ rates @ weights / weights.sum() ** 2
    truth = ground_truth(Scenario(1, 1, 10, correlation=0.9, csi_delay=2), 1)
    assert truth.value([1, gain, 1]) == pytest.approx(expected, rel=1e-5)


def test_huge_correlated_gains_are_nearly_right_and_come_with_a_warning(rng):
    # Beside such gains the scatter is nothing, so the future is known and water-filling is optimal.
    truth, gains = ground_truth(*KINDS[2]), 10 ** rng.uniform(4, 9, (100, 2))
    plan = iterative_waterfill(gains[:, None] * 0.81 ** np.arange(3)[:, None], [1, 1])
    with pytest.warns(UserWarning, match="off by up to 3%"):
        values = truth.value(np.column_stack([np.ones((100, 2)), gains, np.ones(100)]))
    assert values == pytest.approx(plan.rate, rel=0.01)


def test_the_ends_of_the_spaces():
    truth = ground_truth(*KINDS[0])
    assert truth.value([0.3, 1, 2, 2, 0]) == truth.regret([0.3, 1, 2, 2, 0], [1, -1]) == 0
    assert truth.value([0, 0, 1e9, 1e9, 1]) == pytest.approx(0, abs=1e-12)
    assert truth.q([1, 1, 2, 2, 1], [np.inf, -7]) == truth.q([1, 1, 2, 2, 1], [1, -1])
    assert truth.q([0.5, 0, 2, 2, 0.25], [-1, -1]) == pytest.approx(np.log2(11))
    nothing = ground_truth(Scenario(energy=0, correlation=0.5, csi_delay=1))
    assert nothing.value([1, 1, 1, 1, 1]) == nothing.optimum == nothing.error == 0


def test_shapes_follow_the_arguments(rng):
    truth, observations = ground_truth(*KINDS[0]), states(KINDS[0][0], rng, 6)
    kept = observations.copy()
    assert isinstance(truth.value(observations[0]), float)
    assert truth.value(observations.reshape(2, 3, 5)).ravel().tolist() == [
        truth.value(each) for each in observations
    ]
    assert truth.regret(observations[0], np.zeros((4, 2))).shape == (4,)
    assert truth.q(observations[:0], np.zeros((0, 2))).shape == (0,)
    assert (observations == kept).all()


@pytest.mark.parametrize(
    ("observation", "action", "message"),
    [
        ([1, 1, -0.5, 1, 1], [0, 0], "outside the observation space.*-0.5"),
        ([1, 1, 1, 1, 4], [0, 0], "outside the observation space"),
        ([1, 1, 1, 1], [0, 0], "has 5 numbers"),
        ([1, 1, 1, 1, 1], [0, np.nan], "NaN"),
        ([1, 1, 1, 1, 1], 0, "one number for each user"),
        (np.ones((3, 5)), np.zeros((2, 2)), "one action for each observation"),
    ],
)
def test_bad_arguments_are_refused(observation, action, message):
    with pytest.raises(ValueError, match=message):
        ground_truth(*KINDS[0]).regret(observation, action)


def test_it_is_an_agent_that_earns_the_optimum():
    truth = ground_truth(*KINDS[2])
    played = evaluate(truth, KINDS[2][0], 40_000)
    assert isinstance(truth, Predictor)
    assert abs(played.mean - truth.optimum) < played.ci[1] - played.ci[0]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"n_users": 8}, "would take about .* hours"),
        ({"n_users": 3, "csi_delay": 1}, "two users, not 3"),
        ({"correlation": 0.5, "fading": {"model": "rician", "k": 3}}, "phase"),
        ({"harvest": MARKOV | {"amounts": [1, 2]}}, "does not tell two amounts apart"),
        ({"fading": {"model": "trace", "path": "gains.csv", "unit": "db"}}, "recorded gains"),
        ({"n_users": 8, "horizon": 50, "harvest": MARKOV}, "would take about"),
    ],
    ids=str,
)
def test_it_refuses_with_the_reason(arguments, reason, trace_file):
    with pytest.raises(ValueError, match=reason):
        ground_truth(Scenario(**arguments))
