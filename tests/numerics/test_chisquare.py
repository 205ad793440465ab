import mpmath as mp
import numpy as np
import pytest

from fastfuse.numerics import chisquare


def logpdf(x, dof, nc):
    x, half = mp.mpf(x), mp.mpf(dof) / 2
    central = (half - 1) * mp.log(x / 2) - x / 2 - mp.loggamma(half) - mp.log(2)
    return central - mp.mpf(nc) / 2 + mp.log(mp.hyp0f1(half, nc * x / 4, maxterms=10**6))


def tail(x, dof, nc, upper):
    """The Poisson mixture of central laws, by a recurrence that only adds."""
    x, rate, half = mp.mpf(x) / 2, mp.mpf(nc) / 2, mp.mpf(dof) / 2
    last = int(rate + mp.sqrt(rate * x) + 40 * mp.sqrt(rate + 1) + 40) if nc else 0
    order = range(last + 1) if upper else range(last, -1, -1)
    central = mp.gammainc(half + order[0], *((x, mp.inf) if upper else (0, x)), regularized=True)
    total = 0
    for j in order:
        total += central * mp.exp(-rate) * rate**j / mp.factorial(j)
        a = half + j - (not upper)
        central += mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1))
    return total


LAWS = [(1, 0), (1, 0.3), (1, 400), (2, 5), (10, 0), (10, 1.4), (101, 30), (1000, 900), (30000, 50)]


@pytest.mark.parametrize(("dof", "nc"), LAWS)
def test_density_and_tails_against_mpmath(dof, nc):
    roots = np.sqrt(dof + nc) + np.array([-30, -9, -2, -0.01, 0.01, 1, 6, 11.9, 14, 60])
    points = np.r_[1e-9, 0.01, roots[roots > 0] ** 2]
    below, above = chisquare.log_tails(points, dof, nc)
    with mp.workdps(30):
        for i, x in enumerate(points):
            upper = x > dof + nc
            expected = float(mp.log(tail(x, dof, nc, upper)))
            assert (above if upper else below)[i] == pytest.approx(expected, rel=1e-12, abs=1e-11)
            expected = float(logpdf(x, dof, nc))
            assert chisquare.logpdf(x, dof, nc) == pytest.approx(expected, rel=1e-12, abs=1e-11)
    np.testing.assert_allclose(np.logaddexp(below, above), 0, atol=1e-14)


@pytest.mark.parametrize("width", [1e-20, 1e-7, 0.01, 0.3, 5])
@pytest.mark.parametrize(("low", "dof", "nc"), [(0, 1, 2), (9, 10, 1), (3000, 10, 0), (1, 4, 2000)])
def test_intervals_keep_their_precision(low, dof, nc, width):
    with mp.workdps(60):
        upper, high = low > dof + nc, mp.mpf(low) + width
        start = tail(low, dof, nc, upper) if low else 0
        expected = float(mp.log(abs(tail(high, dof, nc, upper) - start)))
    assert chisquare.log_interval(low, width, dof, nc) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("dof", "nc"), [*LAWS, (2 * 10**9, 0), (10**6, 1e13)])
def test_support_leaves_less_than_asked(dof, nc):
    low, high = chisquare.support(dof, np.array(nc), 1e-20)
    below, above = chisquare.log_tails(
        [low, high, dof + nc, np.nextafter(dof + nc, np.inf)], dof, nc
    )
    assert max(below[0], above[1]) < np.log(1e-20)
    assert below[2] == pytest.approx(below[3], abs=1e-8)  # integrated from either side
