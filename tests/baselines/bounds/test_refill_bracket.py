import pytest

from macenv import SUITES, Scenario, evaluate
from macenv_baselines import ADP, DP, Oracle, optimum

BERNOULLI = {"model": "bernoulli", "p": 0.1, "amount": 1}
CHAIN = {"model": "markov", "amounts": [0, 0.4], "transitions": [[0.8, 0.2], [0.3, 0.7]]}
EXPONENTIAL = {"model": "exponential", "mean": 0.1}


def assert_holds(best, value, width):
    slack = 3e-4 * value  # the error of the DPs that the values come from
    assert best.lower - slack <= value <= best.upper + slack
    assert best.width < width


def test_the_bracket_holds_the_reference_value():
    assert_holds(optimum(Scenario(1, 20, harvest=BERNOULLI), 0.1, method="bracket"), 4.2599, 0.005)


@pytest.mark.slow
def test_the_bracket_holds_the_dp_for_unequal_users_under_a_chain():
    scenario = Scenario(2, 6, [8, -2], harvest=CHAIN, initial_charge=[0.3, 1])
    assert_holds(optimum(scenario, 0.4, method="bracket"), DP(scenario).value, 0.005)


def test_with_no_arrivals_the_optimum_is_the_papers():
    dry = Scenario(harvest={"model": "constant", "mean": 0})
    assert_holds(optimum(dry, 0.1, method="bracket"), 3.1679, 0.005)


def test_arrivals_too_rare_to_sample_are_flagged():
    scenario = Scenario(1, 2, harvest=BERNOULLI | {"p": 1e-9}, initial_charge=0)
    with pytest.warns(UserWarning, match="too rare"):
        assert optimum(scenario, 0.01, method="bracket").caveats


def test_a_chain_whose_state_is_hidden_by_the_cap_has_only_the_oracles_bound():
    scenario = Scenario(3, 3, harvest=CHAIN | {"amounts": [1, 2]})
    assert not optimum(scenario, 0.01).known


@pytest.mark.parametrize(
    "arguments",
    [
        {"snr_db": [100, -100, 0], "harvest": CHAIN},
        {"energy": [1, 0, 3], "harvest": EXPONENTIAL | {"mean": 20}, "initial_charge": 0},
        {"fading": {"model": "discrete", "values": [0, 1]}, "harvest": EXPONENTIAL},
    ],
)
def test_adp_stays_close_below_the_oracle_at_the_far_ends(arguments):
    scenario = Scenario(3, 5, **arguments)
    agents = ADP(scenario, 0.1), Oracle(scenario)
    ours, best = (evaluate(agent, scenario, 200).returns for agent in agents)
    assert (ours <= best * (1 + 1e-6)).all()
    assert ours.mean() > 0.9 * best.mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "value"),
    [(SUITES["hard"]["harvest"].scenario, 99.546), (Scenario(2, 20, harvest=BERNOULLI), 8.2618)],
)
def test_the_bracket_holds_the_two_user_reference_values(scenario, value):
    assert_holds(optimum(scenario, method="bracket"), value, 0.002)


@pytest.mark.slow
def test_the_bracket_is_narrow_for_16_users_and_100_slots():
    assert optimum(Scenario(16, 100, harvest=EXPONENTIAL)).width < 0.005
