"""The paper's analysis, which takes both the reports and their sum for Gaussian."""

import numpy as np
from scipy.special import ndtr, ndtri

from fastfuse.model.moments import Moments
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantizers import Quantizer
from fastfuse.model.rules import heard_reporting


def gaussian(net: Network, rule: str, quantizer: Quantizer, request: Request) -> Performance:
    """The thresholds and rates that the paper's formula predicts."""
    moments = Moments.of(net, rule)
    reporting = heard_reporting(net, quantizer)
    r = moments.symbols.noise_ratio(reporting.step)
    mean, shift, var0, var1 = (
        term(r)[reporting.heard].sum()
        for term in (moments.mean, moments.shift, moments.var0, moments.var1)
    )
    if request.by_pfa:
        pfa, z = request.values, -ndtri(request.values)
        threshold = mean + z * np.sqrt(var0)
    else:
        threshold = request.values
        z = (threshold - mean) / np.sqrt(var0) if var0 else np.where(threshold < 0, -np.inf, np.inf)
        pfa = ndtr(-z)
    # With every weight 0, β takes its limit for a vanishing SNR.
    beta = (z * np.sqrt(var0) - shift) / np.sqrt(var1) if var1 else z
    return request.answer("gaussian", threshold, (pfa, ndtr(-beta), ndtr(beta)))
