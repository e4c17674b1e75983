import math
from decimal import Context, Decimal

import numpy as np
import pytest

from macenv import dynamics
from macenv.channels.laws import Rayleigh
from macenv.support.logarithm import log, log1p

EXACT = Context(prec=40)
EDGES = [0.0, -0.0, -1.0, -2.0, -5e-324, -1e308, math.inf, -math.inf, math.nan, -math.nan]


def neighbours(x, reach=20):
    return (np.float64(x).view(np.int64) + np.arange(-reach, reach + 1)).view(np.float64)


@pytest.fixture
def positives(rng):
    """Every binade, subnormals included, and the places where the method changes."""
    anywhere = rng.integers(1, np.float64(math.inf).view(np.int64), 2000).view(np.float64)
    powers, ends = 2.0 ** np.arange(-1074, 1024), [np.finfo(float).max]
    near = [neighbours(x) for x in (1, 0.5**0.5, 2**0.5, 2.0**-1022, 2.0**-53, 2.0**53, 1e-320)]
    near_one = 1 + np.outer([-1, 1], 10 ** rng.uniform(-16, 0, 500)).ravel()
    return np.concatenate([anywhere, powers, ends, *near, near_one, rng.uniform(0, 3, 2000)])


def test_the_logarithm_is_right_over_the_whole_range(positives):
    exact = [float(EXACT.ln(Decimal(x))) for x in positives]
    np.testing.assert_allclose([log(x) for x in positives], exact, rtol=1e-15)


def test_log1p_keeps_its_digits_however_small_its_argument(positives):
    values = np.concatenate([positives, -positives[positives < 1]])
    np.testing.assert_allclose([log1p(x) for x in values], np.log1p(values), rtol=2e-15)


@pytest.mark.parametrize(("ours", "numpys"), [(log, np.log), (log1p, np.log1p)])
def test_zero_negatives_infinities_and_nan_give_what_numpy_gives(ours, numpys):
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal([ours(x) for x in EDGES], numpys(EDGES))


@pytest.mark.parametrize(
    ("batch", "alone"),
    [(dynamics.rate, dynamics.one_rate), (Rayleigh().sample, lambda u: -log(u))],
    ids=["rates", "gains"],
)
def test_a_number_gives_the_same_bits_alone_and_anywhere_in_any_batch(batch, alone, positives):
    values = np.concatenate([EDGES, positives])[:7200]
    expected = np.array([alone(x) for x in values])
    for chosen in (
        *(lambda a, start=start: a[start:] for start in range(9)),
        lambda a: a[:0],
        lambda a: a[::-3],
        lambda a: a.reshape(-1, 8, 2).swapaxes(0, 1),
        lambda a: a.reshape(-1, 8, 2).swapaxes(0, 1)[..., 1],
    ):
        np.testing.assert_array_equal(batch(chosen(values.copy())), chosen(expected), strict=True)
