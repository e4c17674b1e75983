import pickle

import numpy as np
import pytest
from scipy import special, stats

from macenv import Scenario
from macenv.channels.inversion import invert, scipy_searches
from macenv.channels.laws import make_law

SHARES = np.array([1e-6, 0.01, 0.3, 0.55, 0.8, 0.9999])


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("foldnorm", {"c": 2}),
        ("foldnorm", {"c": 1e4}),
        ("foldnorm", {"c": 1, "loc": 3, "scale": 1e-3}),
        ("geninvgauss", {"p": 2.3, "b": 1.5}),
        ("geninvgauss", {"p": -3, "b": 100}),
        ("argus", {"chi": 1}),
        ("irwinhall", {"n": 2}),
        ("rel_breitwigner", {"rho": 36}),
    ],
)
def test_a_slow_law_has_scipys_quantiles_without_its_search(name, parameters, monkeypatch):
    frozen = getattr(stats, name)(**parameters)
    expected = frozen.ppf(SHARES) / frozen.mean()
    law = make_law(name, parameters)
    monkeypatch.setattr(stats.rv_continuous, "ppf", None)
    np.testing.assert_allclose(law.quantile(SHARES), expected, rtol=1e-7)
    gains, weights = law.atoms
    assert (np.diff(gains) >= 0).all()
    assert gains @ weights == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("frozen", "quantile"),
    [
        (stats.halfnorm(), lambda u: special.ndtri((1 + u) / 2)),
        (stats.arcsine(), lambda u: np.sin(np.pi * u / 2) ** 2),
        (stats.pareto(1.1), lambda u: (1 - u) ** (-1 / 1.1)),
        (stats.weibull_min(0.3), lambda u: (-np.log1p(-u)) ** (1 / 0.3)),
    ],
)
def test_poles_and_heavy_tails_against_closed_forms(frozen, quantile, rng):
    u = np.concatenate([SHARES, rng.random(1000)])
    with np.errstate(all="ignore"):
        inverse = invert(frozen.pdf, *map(float, frozen.support()), frozen.mean())
    np.testing.assert_allclose(inverse(u), quantile(u), rtol=1e-5)


def test_a_fit_that_misses_some_probability_is_not_used():
    assert invert(lambda x: 0.99 * np.exp(-x), 0, np.inf, 1) is None


@pytest.mark.parametrize(
    ("name", "parameters"), [("weibull_min", {"c": 1.5}), ("wald", {}), ("rice", {"b": 2})]
)
def test_a_quick_law_keeps_every_bit(name, parameters, rng):
    frozen, u = getattr(stats, name)(**parameters), rng.random(100)
    assert (make_law(name, parameters).quantile(u) == frozen.ppf(u) / frozen.mean()).all()


def test_scipys_own_quantiles_are_used_if_its_private_name_goes(monkeypatch):
    assert scipy_searches(stats.foldnorm)
    assert not scipy_searches(stats.weibull_min)
    monkeypatch.setattr(stats, "rv_continuous", object)  # a base class without that name
    assert not scipy_searches(stats.foldnorm)


def test_a_copy_has_the_same_gains():
    scenario = Scenario(fading={"model": "foldnorm", "c": 2})
    before = scenario.channel.laws[0].quantile(SHARES)
    assert (pickle.loads(pickle.dumps(scenario)).channel.laws[0].quantile(SHARES) == before).all()


def test_a_discrete_law_with_an_endless_tail_is_refused_without_a_search():
    with pytest.raises(ValueError, match="over a million values"):
        make_law("zipf", {"a": 2.1})
