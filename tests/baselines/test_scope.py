"""A field that is added to `Scenario` is declined by every solver that has not learned it."""

import json
import math
from dataclasses import dataclass

import pytest
from scipy import special

from macenv import Scenario, evaluate
from macenv_baselines import EqualEnergy, Optimum, Oracle, ground_truth, optimum
from macenv_baselines.registry import BASELINES, default_baselines

HARVEST = {"model": "constant", "mean": 0.1}
DECLINING = [name for name in BASELINES if name != "equal"]


@dataclass(frozen=True)
class Leaky(Scenario):
    leakage: float = 0.0


@pytest.mark.parametrize("name", DECLINING)
@pytest.mark.parametrize("harvest", [None, HARVEST])
def test_a_baseline_refuses_with_the_reason(name, harvest):
    scenario = Leaky(harvest=harvest, leakage=0.1)
    with pytest.raises(ValueError, match="does not handle the scenario's leakage") as refusal:
        BASELINES[name](scenario)
    assert str(refusal.value) == BASELINES[name].declines(scenario)


def test_only_equal_energy_is_left_and_it_says_what_it_ignores():
    scenario, declined = Leaky(harvest=HARVEST, leakage=0.1), set()
    for team in (False, True):
        names, left_out = default_baselines(scenario, team)
        assert names == ["equal"]
        assert all("leakage" in reason for reason in left_out.values())
        declined |= set(left_out)
    assert declined == set(DECLINING)
    assert "leakage" in EqualEnergy(scenario).caveat


@pytest.mark.parametrize("harvest", [None, HARVEST])
def test_the_exact_methods_refuse(harvest):
    scenario = Leaky(harvest=harvest, leakage=0.1)
    for method in ("dp", "bracket"):
        with pytest.raises(ValueError, match="does not handle the scenario's leakage"):
            optimum(scenario, method=method)
    with pytest.raises(ValueError, match="does not handle the scenario's leakage"):
        ground_truth(scenario)


def test_the_optimum_keeps_only_the_lower_bound_that_was_simulated():
    with pytest.warns(UserWarning, match="no upper bound.*does not handle the scenario's leakage"):
        found = optimum(Leaky(1, 4, leakage=0.1), 0.05)
    assert (found.method, found.known, found.upper) == ("oracle-bound", False, math.inf)
    equal_parts = 4 * math.exp(4) * special.exp1(4) / math.log(2)
    assert 0.98 * equal_parts < found.lower < equal_parts
    assert "at least" in str(found)
    assert "leakage" in found.caveats[0]
    assert Optimum.from_dict(json.loads(json.dumps(found.to_dict(), allow_nan=False))) == found


def test_the_oracle_is_an_upper_bound_once_it_handles_the_field(monkeypatch):
    monkeypatch.setattr(Oracle, "_handles", Oracle._handles | {"leakage"})
    with pytest.warns(UserWarning, match="No optimum is known.*adp does not handle .* leakage"):
        found = optimum(scenario := Leaky(leakage=0.1), 0.05)
    assert not found.known
    assert found.upper == pytest.approx(evaluate(Oracle(scenario), scenario).mean, rel=0.02)


def test_at_its_default_the_field_changes_nothing():
    assert default_baselines(Leaky()) == default_baselines(Scenario())
    for method in ("auto", "bracket"):
        found = [optimum(kind(), 0.02, method=method, cache=False) for kind in (Leaky, Scenario)]
        assert found[0] == found[1]
        assert found[0].known


def test_full_batteries_need_no_harvest():
    assert optimum(Scenario(initial_charge=[1, 1]), 0.02, method="bracket").known
