import math

import minari
import numpy as np
import pytest
from scipy import integrate

from macenv import Scenario, evaluate
from macenv_agents import make_agent
from macenv_baselines import optimum

FLAT = Scenario(1, 2, snr_db=10, fading="constant")


def test_scores_run_from_random_actions_to_the_optimum(written):
    dataset = written("equal", FLAT, 1, reference_scores=True)
    random = 2 * integrate.quad(lambda share: math.log2(1 + 10 * share), 0, 1)[0]
    scores = minari.get_normalized_score(dataset, np.array([random, 2 * math.log2(6)]))
    np.testing.assert_allclose(scores, [0, 1], atol=0.005)
    assert dataset.storage.metadata["ref_max_score"] == optimum(FLAT).lower
    assert "1 for the optimum's lower end" in dataset.storage.metadata["description"]


@pytest.mark.parametrize(
    "arguments",
    [{"horizon": 1}, {"energy": 0}, {"n_users": 1, "snr_db": -100, "fading": "constant"}],
    ids=str,
)
def test_none_are_stored_where_random_actions_are_as_good_as_any(arguments, written):
    with pytest.warns(UserWarning, match="divide by about 0"):
        dataset = written("equal", Scenario(**arguments), 1, reference_scores=True)
    assert "divide by about 0" in dataset.storage.metadata["description"]
    with pytest.raises(ValueError, match="not provided"):
        minari.get_normalized_score(dataset, np.ones(1))


def test_a_narrow_span_has_a_caveat(written, monkeypatch):
    monkeypatch.setattr("macenv_agents.datasets.reference._GAINS", 400)
    with pytest.warns(UserWarning, match="scores are rough"):
        dataset = written("equal", FLAT, 1, reference_scores=True)
    assert "rough" in dataset.storage.metadata["macenv"]["notes"][0]
    assert "ref_max_score" in dataset.storage.metadata


@pytest.mark.filterwarnings("ignore:.*(too short|few episodes)")
def test_without_an_optimum_the_best_known_agent_scores_1(written, trace_file, monkeypatch):
    monkeypatch.setattr("macenv_agents.datasets.reference._GAINS", 200_000)
    monkeypatch.setattr("macenv_agents.datasets.reference.optimum", lambda s: optimum(s, 0.02))
    scenario = Scenario(fading={"model": "trace", "path": str(trace_file), "unit": "db"})
    with pytest.warns(UserWarning, match="No optimum is known"):
        dataset = written("equal", scenario, 1, reference_scores=True)
    best = optimum(scenario, 0.02).policy.name
    score = minari.get_normalized_score(
        dataset, evaluate(make_agent(best, scenario), scenario).mean
    )
    assert score == pytest.approx(1, abs=0.1)
    assert f"1 for the return of {best}" in dataset.storage.metadata["description"]


def test_they_can_be_skipped(cli, monkeypatch):
    monkeypatch.delattr("macenv_agents.datasets.reference.optimum")
    cli("dataset --agent equal --episodes 1 --no-reference-scores --noise 0.1")
    dataset = minari.load_dataset("macenv/equal-v0")
    assert "ref_max_score" not in dataset.storage.metadata
    assert dataset.storage.metadata["macenv"]["noise"] == 0.1
