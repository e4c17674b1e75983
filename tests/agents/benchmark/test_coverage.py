"""How often the 95% intervals cover the truth. docs/statistics.md has the figures that it prints.

An interval must cover, or come with a warning, in 90% of the trials. Where the data are sound,
warnings must be rare.
"""

import numpy as np
import pytest
from scipy import signal, special, stats

from macenv import Scenario, evaluate
from macenv.support import caveats
from macenv_agents.benchmark import aggregates
from macenv_agents.benchmark.aggregates import Shares
from macenv_agents.benchmark.shares import PairedScorer
from macenv_baselines import EqualEnergy, OneShot, Optimum, Oracle

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def covers(interval, truth):
    return interval[0] <= truth <= interval[1]


def judge(label, trials, sound):
    """Each trial is whether the return's interval covered, whether the share's did, and a doubt."""
    *covered, warned = np.array(trials).T
    silent = max((~each & ~warned).mean() for each in covered)
    print(
        f"{label}: return {covered[0].mean():.0%}, share {covered[1].mean():.0%}, "
        f"warned {warned.mean():.0%}, missed with no warning {silent:.0%}"
    )
    assert silent <= 0.1
    if sound:
        assert warned.mean() <= 0.05
        assert min(each.mean() for each in covered) >= 0.9


def gauss_markov(rng, shape, correlation):
    shocks = rng.normal(size=shape)
    shocks[..., 1:, :] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks, axis=-2)


def shadowing(correlation):
    return lambda rng, shape: 10 ** (0.6 * gauss_markov(rng, shape, correlation))


def sunshine(rng, shape):
    """48 slots a day, under clouds that last two days."""
    days = np.arange(shape[-2])[:, np.newaxis] / 48 + rng.random((*shape[:-2], 1, 1))
    clear = special.ndtr(gauss_markov(rng, shape, np.exp(-1 / 96)))
    return clear * np.maximum(np.sin(2 * np.pi * days), 0)


@pytest.mark.parametrize(
    ("label", "process", "slots", "sound"),
    [
        ("correlation 0", shadowing(0), 2000, True),
        ("correlation 0.9", shadowing(0.9), 2000, True),
        ("correlation 0.97", shadowing(0.97), 2000, False),
        ("correlation 0.99", shadowing(0.99), 2000, False),
        ("correlation 0.999", shadowing(0.999), 2000, False),
        ("correlation 0.99", shadowing(0.99), 20_000, True),
        ("sunshine", sunshine, 30 * 48, False),
        ("sunshine", sunshine, 365 * 48, True),
    ],
)
def test_traces(assume_optimum, rng, label, process, slots, sound):
    assume_optimum(Optimum(0, 9, "oracle-bound"))
    plain, fresh = Scenario(), process(rng, (300_000, 5, 2))
    scale = fresh.mean()
    equal, oracle = (
        evaluate(kind(plain), plain, gains=fresh / scale).mean for kind in (EqualEnergy, Oracle)
    )
    fading = {"model": "trace", "path": "gains.npy", "unit": "linear", "check_markers": False}
    trials = []
    for seed in range(300):
        gains = process(rng, (slots, 2)) / scale
        np.save("gains.npy", gains)
        # These budgets undo the division by the training mean, so all trials share one truth.
        levels = 10 * np.log10(gains[: round(0.7 * slots)].mean(axis=0))
        scenario = Scenario(snr_db=levels, fading=fading)
        with caveats.collected() as raised:
            scorer = PairedScorer(scenario, 2000, seed)
            result = scorer.play(EqualEnergy(scenario))
            share = scorer.share(result)
        trials.append([covers(result.ci, equal), covers(share[1], equal / oracle), bool(raised)])
    judge(f"{label}, {slots} slots", trials, sound)


@pytest.mark.parametrize(
    ("sigma_db", "snr_db", "episodes", "sound"),
    [
        (8, 0, 100, True),
        (8, -30, 100, False),
        (12, -30, 10_000, False),
        (20, -30, 10_000, False),
        (20, 0, 10_000, True),
    ],
)
def test_heavy_tails(assume_optimum, sigma_db, snr_db, episodes, sound):
    scenario = Scenario(snr_db=snr_db, fading={"model": "lognormal", "sigma_db": sigma_db})
    best, agent = Optimum(0, 0, "dp", OneShot(scenario)), EqualEnergy(scenario)
    assume_optimum(best)
    earned, reference = (evaluate(a, scenario, 3 * 10**6, 999).mean for a in (agent, best.policy))
    trials = []
    for seed in range(200):
        with caveats.collected() as raised:
            scorer = PairedScorer(scenario, episodes, seed)
            result = scorer.play(agent)
            ends = scorer.share(result)[1]
        trials.append([covers(result.ci, earned), covers(ends, earned / reference), bool(raised)])
    judge(f"log-normal {sigma_db} dB at {snr_db} dB, {episodes} episodes", trials, sound)


@pytest.mark.parametrize("runs", [2, 5, 10])
@pytest.mark.parametrize("seeds", ["normal", "skewed", "identical"])
def test_aggregates(rng, seeds, runs):
    """Eight tasks, of which the lowest three tie, with the same noise of episodes in each run."""
    levels = np.array([[0.8, 0.8, 0.8, 0.85, 0.9, 0.95, 0.97, 0.99]]).T
    spreads = np.array([[0.02, 0.02, 0.02, 0.05, 0.01, 0.01, 0.003, 0.001]]).T

    def trained(count):
        noise = rng.normal(size=(8, count))
        if seeds == "skewed":  # a log-normal regret
            noise = (np.exp(0.125) - np.exp(noise / 2)) / 0.604
        return levels + spreads * noise * (seeds != "identical")

    def scored(shares):
        seen = shares + rng.normal(0, 0.001, (8, 1))
        return Shares(seen, seen - 0.00196, seen + 0.00196)

    many, rivals = trained(200_000), trained(200_000) - 0.001
    truths = {
        "one task": 0.8,
        "mean": levels.mean(),
        "worst": 0.8,
        "IQM": stats.trim_mean(many.ravel(), 0.25),
        "improvement": (many > rivals).mean(),
    }
    trials = []
    for _ in range(1000):
        ours, theirs = scored(trained(runs)), scored(trained(runs) - 0.001)
        found = [aggregates.mean(ours.task(0)), aggregates.mean(ours), aggregates.worst(ours)]
        found += [aggregates.interquartile_mean(ours)]
        found += [aggregates.probability_of_improvement(ours, theirs)]
        trials.append([covers(f[1], t) for f, t in zip(found, truths.values(), strict=True)])
    coverage = dict(zip(truths, np.mean(trials, axis=0), strict=True))
    print(f"{runs} {seeds} runs:", ", ".join(f"{k} {v:.0%}" for k, v in coverage.items()))
    assert min(coverage.values()) >= 0.9
