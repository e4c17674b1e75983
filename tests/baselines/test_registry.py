import pytest

from macenv import Scenario
from macenv_baselines.registry import BASELINES, default_baselines

USUAL = ["equal", "one-shot", "cec", "adp", "dp", "oracle"]


def test_the_rules_for_harvesting_are_shown_only_with_a_harvest():
    assert default_baselines(Scenario()) == (USUAL, {})
    harvesting = Scenario(harvest={"model": "constant", "mean": 0.1})
    assert default_baselines(harvesting) == (["greedy", "fixed-fraction", *USUAL], {})


def test_a_slow_dp_is_left_out_though_it_could_play():
    names, left_out = default_baselines(Scenario(8))
    assert names == [name for name in USUAL if name != "dp"]
    assert left_out["dp"].endswith("over the limit of 20 s; adp stands in for it")
    assert BASELINES["dp"].declines(Scenario(8)) is None


@pytest.mark.parametrize("name", BASELINES)
def test_every_baseline_handles_fading_and_harvesting(name):
    scenario = Scenario(
        fading={"model": "rician", "k": 1}, correlation=0.5, csi_delay=1,
        harvest={"model": "constant", "mean": 0.1}, initial_charge=0.5,
    )  # fmt: skip
    assert BASELINES[name].declines(scenario) is None
