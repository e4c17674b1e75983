"""The solvers: the oracle, the DP, the optimum and the ground truth."""

from functools import partial

import numpy as np

from macenv import Scenario, functional
from macenv.episodes import Draws
from macenv.scoring.rollouts import rollout
from macenv.tasks import ALL_TASKS
from macenv_agents.reports.tables import duration
from macenv_baselines import CEC, DP, ground_truth, iterative_waterfill, optimum
from macenv_baselines.waterfill import refilling

from .peers import ConvexOracle, TabularDP
from .timing import Rows, median_of, timed, versus

_BURSTY = ALL_TASKS["bursty"].scenario


def oracle(count: int = 400_000) -> Rows:
    gains = np.random.default_rng(0).exponential(size=(count, 5, 2))
    solve = partial(iterative_waterfill, gains, np.ones(2))
    assert solve().converged.all()
    yield ["Oracle, N=2, T=5, an episode", duration(median_of(7, solve)[0] / count), ""]


def oracle_peers() -> Rows:
    for users, slots, count in ((2, 5, 400_000), (8, 20, 20_000)):
        gains = np.random.default_rng(0).exponential(size=(count, slots, users))
        solve = partial(iterative_waterfill, energy=np.ones(users))
        peer = partial(ConvexOracle(slots, users).rates, gains[:100])
        ours, theirs = median_of(7, partial(solve, gains), peer)
        plan, size = solve(gains), f"N={users}, T={slots}"
        assert plan.converged.all()
        assert np.allclose(plan.rate[:100], peer(), rtol=1e-5)
        yield versus(f"Oracle, {size}, an episode", ours / count, "CVXPY", theirs / 100)
        # So few copies of the slowest episode are solved by one thread.
        slowest = np.repeat(gains[[plan.sweeps.argmax()]], 200, axis=0)
        plain = solve(gains[:20_000], method="sweeps", max_sweeps=10**7).sweeps
        yield [
            f"Oracle, {size}, the slowest episode",
            duration(median_of(7, partial(solve, slowest))[0] / 200),
            f"{plan.sweeps.max()} sweeps (mean {plan.sweeps.mean():.1f}); "
            f"plain IWF takes up to {plain.max():,} (mean {plain.mean():.0f})",
        ]


def dp() -> Rows:
    solve = partial(DP, Scenario(), cache=False)
    ours, theirs = median_of(3, solve, lambda: TabularDP().value())
    error = f"QuantEcon, {abs(1 - TabularDP().value() / solve().value):.1%} off"
    yield versus("DP, N=2, T=5, with its error estimate", ours, f"{error}, with set-up", theirs)


def dp_sizes() -> Rows:
    ours, theirs = median_of(3, partial(DP, Scenario(), cache=False), TabularDP().value)
    yield versus("DP, N=2, T=5", ours, "QuantEcon's backward_induction alone", theirs)
    for users in (3, 4):
        took, solved = timed(partial(DP, Scenario(users), cache=False))
        error = f"estimated error {solved.error / solved.value:.3%}"
        yield [f"DP, N={users}, T=5", duration(took), error]


def _optima(work: str, *scenarios: Scenario) -> Rows:
    small = Scenario(3, 3, harvest=scenarios[0].harvest)
    optimum(small, 0.01, method="bracket", cache=False)  # compiles
    for scenario in scenarios:
        took, best = timed(partial(optimum, scenario, cache=False))
        size = f"N={scenario.n_users}, T={scenario.horizon}"
        yield [f"{work}, {size}", duration(took), f"width {best.width:.3%}"]


def bracket() -> Rows:
    return _optima("Optimum", Scenario(32))


def harvesting_bracket() -> Rows:
    return _optima("Harvesting optimum", _BURSTY)


def bracket_sizes() -> Rows:
    yield from _optima("Optimum", Scenario(8), Scenario(256), Scenario(8, 100))
    yield from _optima("Harvesting optimum", Scenario(16, 100, harvest=_BURSTY.harvest))


def truth(states: int = 100_000) -> Rows:
    for name in ("default", "stale", "harvest"):
        scenario = ALL_TASKS[name].scenario
        exact, rule = ground_truth(scenario), CEC(scenario)
        drawn = Draws(*functional.draw(scenario, states // scenario.horizon))
        seen = np.concatenate([slot.observations for slot in rollout(rule, scenario, drawn)])
        ours, theirs = median_of(3, partial(exact.value, seen), partial(rule.predict, seen))
        against = f"{states / ours:,.0f} a second; {ours / theirs:.1f}x the time of a cec decision"
        yield [f"An optimal value, on {name}", duration(ours / states), against]
        took = duration(timed(partial(ground_truth, scenario, cache=False))[0])
        yield [f"Solving the ground truth of {name}", took, f"estimated error {exact.error:.2g}"]


def harvesting_oracle(count: int = 4000) -> Rows:
    gains, drawn = functional.draw(_BURSTY, count)
    solve = partial(refilling.solve, gains, drawn[:, 1:], np.ones((count, 8)))
    peer = partial(ConvexOracle(50, 8, harvesting=True).rates, gains[:20], drawn[:20, 1:])
    assert np.allclose(solve().rate[:20], peer(), rtol=1e-5)
    ours, theirs = median_of(5, solve, peer)
    yield versus("Harvesting oracle, N=8, T=50, an episode", ours / count, "CVXPY", theirs / 20)


def peak_limited(count: int = 4000, peak: float = 0.1) -> Rows:
    gains, drawn = functional.draw(Scenario(8, 20, harvest=_BURSTY.harvest), count)
    arrivals, full = drawn[:, 1:], np.ones((count, 8))
    solvers = {
        "Oracle": partial(iterative_waterfill, gains, full, peak=peak),
        "Harvesting oracle": partial(refilling.solve, gains, arrivals, full, peak=np.array(peak)),
    }
    for refills, (name, solve) in enumerate(solvers.items()):
        peer = partial(ConvexOracle(20, 8, bool(refills), peak).rates, gains[:50], arrivals[:50])
        assert np.allclose(solve().rate[:50], peer(), rtol=1e-6)
        ours, theirs = median_of(5, solve, peer)
        work = f"{name}, N=8, T=20, a peak of {peak:g}, an episode"
        yield versus(work, ours / count, "CVXPY", theirs / 50)


HEADLINE = (oracle, dp, bracket, harvesting_bracket)
PARTS = (*HEADLINE, oracle_peers, harvesting_oracle, peak_limited, dp_sizes, bracket_sizes, truth)
