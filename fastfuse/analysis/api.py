"""`analyze`, and the exact engine's answer for any detector."""

from numpy.typing import ArrayLike

from fastfuse.analysis.exact import DEFAULT_RTOL, Exact
from fastfuse.analysis.gaussian import gaussian
from fastfuse.analysis.review import review, warn_if_far
from fastfuse.analysis.vote import Vote
from fastfuse.analysis.voting import VoteCounts
from fastfuse.laws.statistic import Statistic
from fastfuse.laws.voting import Voting
from fastfuse.model import checks
from fastfuse.model.network import Network, warn_of_the_papers_model
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantization import Quantizer
from fastfuse.model.voting import is_vote

METHODS = ["exact", "gaussian"]


def statistic_of(
    net: Network, rule: str | Vote, quantizer: Quantizer, assumed: Network | None = None
) -> Statistic:
    """Check a detector. For a vote, this is the count at one of its local thresholds."""
    if is_vote(rule):
        return Voting(net, rule, quantizer, assumed).statistic(1.0)
    return Statistic(net, str(rule), quantizer, assumed)


def engine(
    net: Network,
    rule: str | Vote,
    quantizer: Quantizer,
    rtol: float = DEFAULT_RTOL,
    threads: int | None = None,
    assumed: Network | None = None,
) -> Exact | VoteCounts:
    """What works out a detector's true rates."""
    if is_vote(rule):
        return VoteCounts(Voting(net, rule, quantizer, assumed), rtol)
    statistic, designed = Statistic(net, str(rule), quantizer, assumed), None
    if assumed is not None:  # only its noise matters, so it need not have an SNR
        believed = assumed.replace(snr=0) if assumed.snr is None else assumed
        designed = Statistic(believed, str(rule), quantizer)
    return Exact(statistic, rtol, threads, designed)


def analyze(
    net: Network,
    rule: str | Vote = "optimal",
    quantizer: Quantizer = None,
    pfa: ArrayLike | None = None,
    method: str = "exact",
    *,
    threshold: ArrayLike | None = None,
    rtol: float = DEFAULT_RTOL,
    threads: int | None = None,
    assumed: Network | None = None,
    randomize: bool = False,
) -> Performance:
    """Compute a detector's performance without simulating it.

    Args:
        net, rule, quantizer, pfa, threshold, threads, assumed, randomize: As for `simulate`.
        method: "exact" gives the true rates, with numerical bounds; "gaussian" is the paper's
            approximation.
        rtol: How far an upper bound may lie above its lower one, as a share of it. The estimate
            is far closer than that. A warning says when it cannot be met.

    >>> round(analyze(Network(noise_var=1, snr=1, sensors=4), "linear", pfa=1e-6).pd, 3)
    0.13
    """
    request = Request.of(pfa, threshold, randomize)
    rtol = checks.number("rtol", rtol, 1e-12, 1)
    if checks.choice("method", method, METHODS) == "gaussian":
        result = gaussian(net, str(rule), quantizer, request, assumed)
        warn_of_the_papers_model(net, "method 'gaussian'")
    else:
        solver = engine(net, rule, quantizer, rtol, threads, assumed)
        solver.warn_if_saturated()
        result = solver.performance(request)
        review(request, result, rtol, assumed is None)
    warn_if_far(request, result, rule)
    return result
