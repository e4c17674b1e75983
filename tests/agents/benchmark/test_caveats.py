"""No impossible share, and every caveat stays with the result that it concerns."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from macenv import Scenario, evaluate
from macenv.support import caveats
from macenv_agents import Comparison, TransferWarning, compare, make_agent, run_suite
from macenv_agents.benchmark.learning_curve import LearningCurve
from macenv_agents.benchmark.learning_speed import compare_curves
from macenv_agents.benchmark.shares import PairedScorer
from macenv_agents.loading.shipped import shipped_path
from macenv_baselines import CEC, DP, EqualEnergy, Optimum, Oracle


class Doubtful:
    def __init__(self, scenario):
        caveats.warn("made in doubt")
        self.inner = EqualEnergy(scenario)

    def predict(self, observation, **_):
        caveats.warn("played in doubt")
        return self.inner.predict(observation)


def traced(gains, **arguments):
    np.save("gains.npy", gains)
    fading = {"model": "trace", "path": "gains.npy", "unit": "linear", "check_markers": False}
    return Scenario(fading=fading, **arguments)


def every_form(result):
    result.save("result.json")
    result.save("result.csv")
    loaded = type(result).load("result.json")
    return [str(result), str(loaded), result._repr_html_(), Path("result.csv").read_text("utf-8")]


@pytest.mark.filterwarnings("ignore:.* in doubt")
def test_an_agents_caveats_are_its_alone_even_with_warnings_off():
    result = compare({"a": Doubtful, "b": "equal", "c": Doubtful}, episodes=20)
    both = "made in doubt; played in doubt"
    assert [score.caveat for score in result] == [both, None, both]
    board = run_suite({"mine": ["equal", Doubtful]}, ["default"], episodes=20)
    assert all(both in text for text in every_form(result) + every_form(board))


def test_a_policy_for_another_scenario_says_so_in_its_file():
    with pytest.warns(TransferWarning):
        (score,) = compare(shipped_path("low-snr", "ppo"), episodes=20)
    assert score.caveat.count("snr_db=-10") == 1


def test_what_a_trace_lost_is_shown_and_stored(rng):
    users = ["a", "b"] * 300 + ["a"] * 77
    rows = [f"{user},{rng.normal(-60, 3):.2f}" for user in users]
    Path("long.csv").write_text("\n".join(["node,rssi", *rows]))
    scenario = Scenario(fading={"model": "trace", "path": "long.csv", "user_column": "node"})
    result = compare("equal", scenario, 100, effort=0.01)
    curve = LearningCurve(scenario, episodes=50)
    curve.record(100_000, "equal")
    curve.save("curve.json")
    Path("long.csv").unlink()
    curves = str(compare_curves({"mine": "curve.json"}))
    assert all(re.search("long.csv: .*77", text) for text in [*every_form(result), curves])
    assert "shares are of the oracle" in curves
    assert "not scored on the protocol's" in curves


def test_a_trace_too_short_for_its_memory_is_one_note_on_all_agents(rng):
    scenario = traced(np.exp(rng.normal(0, 0.03, (2000, 2)).cumsum(axis=0)))
    with pytest.warns(UserWarning, match="too short for how slowly"):
        result = compare(["equal", "oracle"], scenario, 200, effort=0.01)
    assert [text.count("how slowly") for text in every_form(result)] == [1, 1, 1, 2]


def test_shares_and_differences_on_a_trace_allow_for_its_blocks(rng):
    scenario = traced(rng.exponential(size=(1000, 2)))
    result = compare(["equal", "cec", "oracle"], scenario, 20_000, effort=0.01)
    equal, cec, oracle = (each.returns for each in result.evaluations.values())
    blocks = result.evaluations["cec"].blocks

    def over_blocks(values):
        means = [values[blocks == block].mean() for block in np.unique(blocks)]
        return np.ptp(stats.ttest_1samp(means, 0).confidence_interval())

    share, ends = result["equal"].share
    expected = over_blocks(equal - share * oracle) / oracle.mean()
    assert np.ptp(ends) == pytest.approx(expected, rel=0.1)
    gap = np.ptp(result.difference("cec", "equal")[1])
    assert gap == pytest.approx(over_blocks(cec - equal), rel=0.1)
    assert gap > 5 * 3.92 * (cec - equal).std() / 20_000**0.5


def test_a_users_agent_sees_the_scored_episodes_once_and_nothing_else(rng):
    scenario, seen = traced(rng.exponential(size=(1000, 2))), []

    class Watching:
        def predict(self, observation, **_):
            seen.append(observation)
            return CEC(scenario).predict(observation)

    compare(Watching(), scenario, 50, effort=0.01)
    compared = np.concatenate(seen)
    seen.clear()
    evaluate(Watching(), scenario, 50)
    np.testing.assert_array_equal(compared, np.concatenate(seen))


def test_the_best_known_agent_may_be_the_users(rng, assume_optimum):
    scenario = traced(rng.exponential(size=(1000, 2)))
    bound = Optimum(0.1, 9.0, "oracle-bound")
    assume_optimum(bound)
    mine = type("Mine", (), {"predict": staticmethod(CEC(scenario).predict)})()
    result = compare({"mine": mine, "oracle": "oracle"}, scenario, 200)
    assert (result.optimum.lower, result.optimum.policy) == (result["mine"].ci[0], mine)


def test_a_mean_that_a_few_episodes_carry_is_flagged(assume_optimum):
    scenario = Scenario(snr_db=-30, fading={"model": "lognormal", "sigma_db": 20})
    bound = Optimum(0.0, 9.0, "oracle-bound")
    assume_optimum(bound)
    with pytest.warns(UserWarning, match="A few episodes"):
        result = compare(["equal", "cec"], scenario)
    assert all("A few episodes" in text for text in every_form(result))
    with pytest.warns(UserWarning, match="A few episodes"):
        result.difference("cec", "equal")


def test_episodes_that_miss_the_draws_that_carry_the_optimum_are_flagged(assume_optimum):
    scenario = Scenario()
    assume_optimum(Optimum(5.0, 5.0, "dp", DP(scenario)))
    with pytest.warns(UserWarning, match="A few episodes"):
        PairedScorer(scenario, 500, 0)


def test_a_rough_optimum_is_called_rough_and_gives_no_impossible_share(assume_optimum):
    scenario = Scenario()
    rough = Optimum(3.1, 4.2, "bracket", CEC(scenario), ("Shares are rough. Raise effort.",))
    assume_optimum(rough)
    result = compare(["cec", "dp", "oracle"], episodes=2000)
    assert "rough share of optimum" in str(result)
    assert all("Raise effort." in text for text in every_form(result))
    assert json.loads(result.to_json())["optimum"]["rough"]
    assert Comparison.load("result.json") == result
    assert 1 == result["oracle"].share_ci[0] < result["oracle"].share_of_optimum
    for name, earned in {"cec": 3.1029, "dp": 3.1679, "oracle": 3.4696}.items():
        assert result[name].share_ci[0] < earned / 3.1679 < result[name].share_ci[1] + 1e-4


def test_beating_the_brackets_policy_is_not_beating_the_optimum(assume_optimum):
    scenario = Scenario()
    assume_optimum(Optimum(3.1, 3.17, "bracket", CEC(scenario)))
    scorer = PairedScorer(scenario, 20_000, 0)
    share, (_, high) = scorer.share(scorer.play(DP(scenario)))
    assert share == pytest.approx(1, abs=0.002)
    assert high < 1.003
    peeked = scorer.play(Oracle(scenario))
    with pytest.warns(UserWarning, match="above the optimum by more than luck"):
        scorer.share(peeked, make_agent("equal", scenario))


def test_under_a_delay_the_share_of_the_oracle_is_given_too():
    result = compare(["equal", "oracle"], Scenario(correlation=0.9, csi_delay=1), 500, effort=0.05)
    equal, oracle = result
    assert equal.share_of_oracle == pytest.approx(equal.mean / oracle.mean)
    assert (equal.share_of_optimum is not None) == result.optimum.known
    assert "share of oracle bound" in str(result)
    assert next(csv.DictReader(io.StringIO(result.to_csv())))["share_of_oracle"]
