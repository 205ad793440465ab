"""`analyze`."""

from numpy.typing import ArrayLike

from fastfuse.analysis.exact import DEFAULT_RTOL, ExactRoc
from fastfuse.analysis.gaussian import gaussian
from fastfuse.analysis.review import review
from fastfuse.analysis.vote import Vote
from fastfuse.laws.compile import compile_named
from fastfuse.model import checks
from fastfuse.model.criteria import criterion_of
from fastfuse.model.network import Network, warn_of_the_papers_model
from fastfuse.model.performance import Performance
from fastfuse.model.quantization import Quantizer

METHODS = ["exact", "gaussian"]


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
    criterion = criterion_of(pfa, threshold, randomize)
    rtol = checks.tolerance(rtol)
    if checks.choice("method", method, METHODS) == "gaussian":
        result = gaussian(net, str(rule), quantizer, criterion, assumed)
        warn_of_the_papers_model(net, "method 'gaussian'")
    else:
        system = compile_named(net, rule, quantizer, assumed)
        roc = ExactRoc(system, rtol, threads)
        system.warn_if_saturated()
        result = criterion.answer(roc)
    review(criterion, result, str(rule), rtol, as_designed=assumed is None)
    return result
