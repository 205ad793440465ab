"""The paper's analysis, which takes both the reports and their sum for Gaussian."""

import numpy as np
from scipy.special import ndtr, ndtri

from fastfuse.model.checks import InputError
from fastfuse.model.moments import Moments, beta_of
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantization import Quantizer
from fastfuse.model.rules import heard_reporting


def gaussian(
    net: Network, rule: str, quantizer: Quantizer, request: Request, assumed: Network | None = None
) -> Performance:
    """The thresholds and rates that the paper's formula predicts."""
    if assumed is not None:
        raise InputError(
            "the paper's formula has no place for an assumed network; use method 'exact'"
        )
    moments = Moments.of(net, rule)
    reporting = heard_reporting(net, quantizer)
    if not reporting.in_energy:
        raise InputError(
            "the Gaussian analysis takes reports for energies, so the ThresholdQuantizer needs "
            "levels; use method 'exact'"
        )
    mean = moments.mean(moments.symbols.noise_ratio(reporting.step))[reporting.heard].sum()
    var0, var1, shift = moments.sums(reporting.step, reporting.heard)
    if request.by_pfa:
        pfa, z = request.values, -ndtri(request.values)
        threshold = mean + z * np.sqrt(var0)
    else:
        threshold = request.values
        z = (threshold - mean) / np.sqrt(var0) if var0 else np.where(threshold < 0, -np.inf, np.inf)
        pfa = ndtr(-z)
    beta = beta_of(z, var0, var1, shift)
    return request.answer("gaussian", threshold, (pfa, ndtr(-beta), ndtr(beta)), tie=0 * pfa)
