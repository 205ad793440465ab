"""`analyze`."""

from numpy.typing import ArrayLike

from fastfuse.analysis.gaussian import gaussian
from fastfuse.model import checks
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantizers import Quantizer


def analyze(
    net: Network,
    rule: str = "optimal",
    quantizer: Quantizer = None,
    pfa: ArrayLike | None = None,
    *,
    threshold: ArrayLike | None = None,
    method: str,
) -> Performance:
    """Compute a detector's performance without simulating it.

    Args:
        net, rule, quantizer, pfa, threshold: As for `simulate`.
        method: "gaussian", the paper's approximation.
    """
    checks.choice("method", method, ["gaussian"])
    return gaussian(net, rule, quantizer, Request.of(pfa, threshold))
