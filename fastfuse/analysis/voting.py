"""The exact rates of votes, and the best k."""

from functools import cache

import numpy as np

from fastfuse.analysis.exact import DEFAULT_RTOL, Exact
from fastfuse.laws.voting import Voting
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network, check_network, known_snr
from fastfuse.model.performance import Performance, Request
from fastfuse.model.votes import Vote

_AT_ONCE = 32  # values of k; a larger range is narrowed down around the best of so many


def vote_performance(
    voting: Voting, request: Request, rtol: float = DEFAULT_RTOL, threads: int | None = None
) -> Performance:
    """The rates at each local threshold. It meets any Pfa, so no test needs randomising."""
    levels = voting.levels(request.values) if request.by_pfa else request.values
    count = Request.of(None, voting.k - 0.5)
    found = [Exact(voting.statistic(level), rtol, threads).performance(count) for level in levels]
    rates = np.array([[r.pfa, r.pd, r.pmiss] for r in found]).T
    bounds = np.array([[r.pfa_interval, r.pd_interval, r.pmiss_interval] for r in found])
    if request.by_pfa:
        close = np.abs(rates[0] - request.values) < 1e-9 * request.values
        rates[0] = np.where(close, np.clip(request.values, *bounds[:, 0].T), rates[0])
    pairs = [(low, high) for low, high in bounds.transpose(1, 2, 0)]
    return request.answer("exact", levels, tuple(rates), pairs, np.zeros(levels.size))


def best_k(net: Network, pfa: float) -> int:
    """The k of the highest Pd, among those that can meet `pfa`."""
    check_network(net)
    known_snr(net, "the best vote")
    request, refusals = Request.of(checks.probability("pfa", pfa), None), []

    @cache
    def rank(k: int) -> tuple[float, float, int]:
        voting = Voting(net, Vote(k))
        try:
            level = voting.levels(request.values)
        except InputError as refusal:
            refusals.append(refusal)
            return np.inf, np.inf, k
        result = vote_performance(voting, Request.of(None, level[0]))
        return -result.pd, result.pmiss, k

    low, high = 1, net.sensors
    while True:
        tried = np.unique(np.linspace(low, high, _AT_ONCE).round().astype(int)).tolist()
        best = tried.index(min(tried, key=rank))
        if high - low < _AT_ONCE:
            break
        low, high = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
    if rank(tried[best])[0] == np.inf:
        raise InputError(f"no k meets that pfa. For instance, {refusals[-1]}")
    return int(tried[best])
