"""`analyze`."""

from numpy.typing import ArrayLike

from fastfuse.analysis.exact import DEFAULT_RTOL, Exact, warn_if_loose
from fastfuse.analysis.gaussian import gaussian
from fastfuse.laws.statistic import Statistic
from fastfuse.model import checks
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantizers import Quantizer

METHODS = ["exact", "gaussian"]


def analyze(
    net: Network,
    rule: str = "optimal",
    quantizer: Quantizer = None,
    pfa: ArrayLike | None = None,
    method: str = "exact",
    *,
    threshold: ArrayLike | None = None,
    rtol: float = DEFAULT_RTOL,
    threads: int | None = None,
) -> Performance:
    """Compute a detector's performance without simulating it.

    Args:
        net, rule, quantizer, pfa, threshold, threads: As for `simulate`.
        method: "exact" gives the true rates, with numerical bounds; "gaussian" is the paper's
            approximation.
        rtol: How far an upper bound may lie above its lower one, as a share of it. The estimate
            is far closer than that. A warning says when it cannot be met.

    >>> round(analyze(Network(noise_var=1, snr=1, sensors=4), "linear", pfa=1e-6).pd, 3)
    0.13
    """
    request = Request.of(pfa, threshold)
    rtol = checks.number("rtol", rtol, 1e-12, 1)
    if checks.choice("method", method, METHODS) == "gaussian":
        return gaussian(net, rule, quantizer, request)
    statistic = Statistic(net, rule, quantizer)
    statistic.warn_if_saturated()
    result = Exact(statistic, rtol, threads).performance(request)
    warn_if_loose(rtol, result)
    return result
