"""The diagnosis and the picture of policies under a peak-power limit."""

import dataclasses

import numpy as np
import pytest

from macenv import Scenario
from macenv_agents import diagnose, make_agent, plot_policies
from macenv_agents.analysis.policy_picture import spending


def test_the_diagnosis_has_the_reference_regret_and_what_was_truly_spent():
    found = diagnose("equal", Scenario(peak=0.4), 5000)
    assert found.ci[0] - 3e-4 < 2.96398 - 2.29613 < found.ci[1] + 3e-4
    assert not found.notes
    spends = [part.spends for part in found.by_stage]
    np.testing.assert_allclose(spends, [1 / 5, 1 / 4, 1 / 3, 1 / 2], rtol=1e-5)
    assert found.by_stage[0].should_spend < 0.4


def test_gains_at_which_nothing_is_lost_keep_the_table_narrow():
    found = diagnose("cec", Scenario(1, peak=0.3), 500)
    leavings = found.by_gain[-1]._replace(regret=1e-100, ci=(0.0, 2e-100))
    found = dataclasses.replace(found, by_gain=(*found.by_gain[:-1], leavings))
    row = next(row for row in str(found).splitlines() if "over 4" in row)
    assert len(row) < 80


def test_a_tiny_peak_is_not_shown_as_nothing():
    found = diagnose("greedy", Scenario(peak=1e-6), 200)
    assert found.share_of_optimum == pytest.approx(1)
    assert "0.0001" in str(found).splitlines()[4].split()[-1]
    assert found.plot().axes[2].get_ylim()[1] == pytest.approx(1.03e-4, rel=1e-3)


@pytest.mark.parametrize(("slot", "left", "most"), [(1, 1, [0.3, 1]), (5, 0.6, [0.3, 0.6])])
def test_the_picture_shows_what_is_spent_on_each_users_own_scale(slot, left, most):
    scenario = Scenario(peak=[0.3, 1])
    spent = spending(make_agent("greedy", scenario), scenario, slot, left)
    np.testing.assert_allclose(spent, np.broadcast_to(most, spent.shape))
    figure = plot_policies(["greedy", "equal"], scenario, slot, left)
    limits = [image.get_clim() for axes in figure.axes for image in axes.images]
    assert limits == [(0, most[0])] * 2 + [(0, most[1])] * 2 + [(-0.15, 0.15)]
