from pathlib import Path

import numpy as np
import pytest

from macenv import SUITES, Scenario, evaluate, functional
from macenv_baselines import EqualEnergy

CHAIN = {
    "model": "markov",
    "amounts": [0.5, 0, 2],
    "transitions": [[0.6, 0.3, 0.1], [0.2, 0.8, 0], [0.5, 0, 0.5]],
}


def arrivals(harvest, episodes=4000, **arguments):
    return functional.draw(Scenario(harvest=harvest, **arguments), episodes)[1]


@pytest.fixture
def solar():
    """Twenty days of a panel's output, with its meter's small negatives at night."""
    hours = np.arange(20 * 24)
    power = np.maximum(np.sin(hours * np.pi / 12), 0) * (1000 + 100 * (hours // 24))
    rows = [
        f"{hour},{watts if watts > 1 else -2.5 - hour % 3 / 10:.2f}"
        for hour, watts in enumerate(power)
    ]
    Path("solar.csv").write_text("\n".join(["time,ac_power", *rows]))
    return {"model": "trace", "path": "solar.csv", "mean": 0.1, "negatives": "zero"}, power


@pytest.mark.parametrize(
    ("harvest", "mean", "variance"),
    [
        ({"model": "bernoulli", "p": 0.2, "amount": 3}, 0.6, 9 * 0.16),
        ({"model": "bernoulli", "p": 1, "amount": 0.5}, 0.5, 0),
        ({"model": "bernoulli", "p": 0.5, "amount": 0}, 0, 0),
        ({"model": "constant", "mean": 0.1}, 0.1, 0),
        ({"model": "exponential", "mean": 0.2}, 0.2, 0.04),
        ({"model": "uniform", "mean": 0.3}, 0.3, 0.36 / 12),
        ({"model": "nakagami", "m": 4, "mean": 0.2}, 0.2, 0.01),
        ({"model": "gamma", "a": 2, "mean": 0.2}, 0.2, 0.02),
    ],
)
def test_each_law_has_its_mean_and_variance(harvest, mean, variance):
    drawn = arrivals(harvest)
    assert drawn.mean() == pytest.approx(mean, rel=0.03)
    assert drawn.var() == pytest.approx(variance, rel=0.05, abs=1e-12)


def test_a_chain_starts_stationary_and_follows_its_rows():
    drawn = arrivals(CHAIN, 20_000)
    states = (drawn[..., np.newaxis] == CHAIN["amounts"]).argmax(axis=-1)
    rows = np.array(CHAIN["transitions"])
    stationary = np.linalg.matrix_power(rows, 500)[0]
    np.testing.assert_allclose(np.bincount(states[:, 0].ravel()) / 40_000, stationary, atol=0.01)
    counts = np.zeros((3, 3))
    np.add.at(counts, (states[:, :-1], states[:, 1:]), 1)
    np.testing.assert_allclose(counts / counts.sum(axis=1, keepdims=True), rows, atol=0.015)
    assert counts[rows == 0].sum() == 0


def test_a_chain_that_hardly_switches_or_has_a_passing_state():
    slow = [[1 - 1e-14, 1e-14], [3e-14, 1 - 3e-14]]
    for rows, expected in ((slow, [0.75, 0.25]), ([[0.5, 0.5], [0, 1]], [0, 1])):
        chain = Scenario(harvest={"model": "markov", "amounts": [0, 1], "transitions": rows})
        np.testing.assert_allclose(chain.arrivals.stationary, expected)


def test_arrivals_leave_the_gains_alone_and_are_independent_of_them_and_between_users():
    harvest = {"model": "exponential", "mean": 0.1}
    gains, drawn = functional.draw(Scenario(harvest=harvest), 20_000, seed=3)
    np.testing.assert_array_equal(gains, functional.draw(Scenario(), 20_000, seed=3)[0])
    columns = np.hstack([gains.reshape(20_000, -1), drawn.reshape(20_000, -1)])
    assert np.abs(np.corrcoef(columns.T) - np.eye(22)).max() < 0.035


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"harvest": CHAIN | {"amounts": [0.5, -1, 2]}}, "amounts must be .* at least 0"),
        ({"harvest": CHAIN | {"amounts": [1, 0, 1]}}, "distinct"),
        ({"harvest": CHAIN | {"amounts": [1, 0]}}, "a row and a column for each of the 2"),
        ({"harvest": CHAIN | {"transitions": np.eye(3) * 0.9}}, "row 0 .* sums to 0.9"),
        ({"harvest": CHAIN | {"transitions": np.eye(3)}}, "no single stationary law"),
        ({"harvest": {"model": "bernoulli", "p": 2, "amount": 1}}, "p .* from 0 to 1"),
        ({"harvest": {"model": "bernoulli", "p": 0.1, "amount": -1}}, "amount .* from 0"),
        ({"harvest": {"model": "bernouli", "p": 0.1}}, "did you mean 'bernoulli'"),
        ({"harvest": "exponential"}, "needs mean"),
        ({"harvest": {"model": "constant", "mean": -0.1}}, "mean .* from 0"),
        ({"harvest": {"model": "wind", "mean": 0.1}}, "harvest must be bernoulli"),
        ({"harvest": 0.1}, "harvest must be a name, or a dict"),
        ({"initial_charge": 0.5}, "needs harvest"),
        ({"harvest": CHAIN, "initial_charge": [0.5, 2]}, "initial_charge .* from 0 to 1"),
    ],
)
def test_bad_arrivals_name_their_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        Scenario(**arguments)


def test_a_harvest_is_part_of_the_task_and_absent_from_other_scenarios():
    scenario = Scenario(harvest=CHAIN, initial_charge=[0.5, 1])
    assert Scenario(**scenario.to_dict()) == scenario
    assert len({each.task_key() for each in (scenario, Scenario(harvest=CHAIN), Scenario())}) == 3
    assert scenario.user(0) == Scenario(1, harvest=CHAIN, initial_charge=0.5)
    assert "harvest" not in Scenario().to_dict()
    assert "amounts=0/0.3" in str(SUITES["hard"]["harvest"].scenario)


@pytest.mark.filterwarnings("ignore:.*(trace|stretch|reading)")
def test_measured_power_is_scaled_on_its_training_stretch_and_evaluated_on_the_rest(solar):
    harvest, power = solar
    scenario = Scenario(3, harvest=harvest)
    scaled = 0.1 * power / power[:336].mean()
    for held_out, stretch in ((False, scaled[:336]), (True, scaled[336:])):
        drawn = functional.draw(scenario, 200, held_out=held_out)[1]
        assert (drawn == drawn[..., :1]).all()
        windows = np.lib.stride_tricks.sliding_window_view(stretch, 6)
        assert np.abs(drawn[:, np.newaxis, :, 0] - windows).max(axis=2).min(axis=1).max() < 1e-5
    assert evaluate(EqualEnergy(scenario), scenario, 100).blocks is not None
    assert len(scenario.harvest["sha256"]) == 64
    assert scenario.arrivals.model.usable_mean == pytest.approx(0.1, rel=0.1)


def test_measured_power_with_a_column_for_each_user(rng):
    np.save("power.npy", rng.exponential(size=(200, 3)))
    harvest = {"model": "trace", "path": "power.npy", "mean": 0.2, "unit": "linear"}
    assert Scenario(harvest=harvest).n_users == 3
    with pytest.raises(ValueError, match="3 columns of power, for 2 users"):
        Scenario(2, harvest=harvest)
