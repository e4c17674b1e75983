import numpy as np
import pytest
from scipy import stats

from macenv_agents.benchmark import aggregates
from macenv_agents.benchmark.aggregates import Shares

STATISTICS = (aggregates.mean, aggregates.worst, aggregates.interquartile_mean)


def shares(values, noise=0.0):
    values = np.array(values, float)
    return Shares(values, values - noise, values + noise)


def test_the_values():
    scores = shares([[0, 1, 2, 3], [4, 5, 9, 1000]])
    assert [statistic(scores)[0] for statistic in STATISTICS] == [128, 1.5, 3.5]


def test_one_tasks_interval_is_students_plus_that_of_the_episodes(rng):
    values = rng.normal(size=(1, 6))
    low, high = stats.ttest_1samp(values[0], 0).confidence_interval()
    for statistic in (aggregates.mean, aggregates.worst):
        assert statistic(shares(values, 0.1))[1] == pytest.approx((low - 0.1, high + 0.1))


def test_the_means_interval_is_welchs(rng):
    first, second = rng.normal(size=5), rng.normal(0, 3, 5)
    total = stats.ttest_ind(first, -second, equal_var=False).confidence_interval()
    assert aggregates.mean(shares([first, second]))[1] == pytest.approx(np.array(total) / 2)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_differences_between_tasks_are_not_taken_for_noise(statistic):
    value, ends = statistic(shares(np.arange(8.0).repeat(3).reshape(8, 3), 0.01))
    assert ends == pytest.approx((value - 0.01, value + 0.01))


def test_the_interquartile_mean_is_scipys_and_its_interval_holds(rng):
    samples = rng.normal(1, 1, (100, 3, 5))
    found = [aggregates.interquartile_mean(shares(each)) for each in samples]
    assert [value for value, _ in found] == pytest.approx(
        stats.trim_mean(samples.reshape(100, -1), 0.25, axis=1)
    )
    assert sum(low < 1 < high for _, (low, high) in found) >= 92
    assert np.mean([high - low for _, (low, high) in found]) < 2


def test_the_probability_of_improvement_is_mann_whitneys(rng):
    ours, theirs = rng.integers(1, 6, (3, 7)), rng.integers(0, 5, (3, 4))
    value, (low, high) = aggregates.probability_of_improvement(shares(ours), shares(theirs))
    assert value == pytest.approx(stats.mannwhitneyu(ours, theirs, axis=1).statistic.mean() / 28)
    assert low < value < high
    sure = aggregates.probability_of_improvement(shares(ours + 9), shares(theirs[:, :1]))
    assert sure == (1, pytest.approx(stats.binomtest(21, 21).proportion_ci(method="wilson")))
    assert aggregates.probability_of_improvement(shares([[2]]), shares([[1]])) == (1, None)


def test_a_win_within_the_noise_of_the_episodes_is_not_sure():
    ours, theirs = shares(np.full((8, 5), 1.001), 0.01), shares(np.ones((8, 1)), 0.01)
    assert aggregates.probability_of_improvement(ours, theirs) == (1, pytest.approx((0, 1)))
