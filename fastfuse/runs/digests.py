"""What the digests in a checkpoint stand for. A last bit changes a digest, and hardly these."""

from collections.abc import Iterable

import numpy as np

from fastfuse.model.description import factor_table
from fastfuse.model.fading import Fading
from fastfuse.model.network import Network, factors_of
from fastfuse.model.record import Parameters
from fastfuse.model.spelling import Table, long_lists

# They are irrational, so that none lies on a step of a discrete distribution.
_PROBABILITIES = (np.arange(100) + 0.5**0.5) / 100


def digests_of(
    networks: Iterable[Network | None], rules: Iterable[object], swept: Iterable[Parameters] = ()
) -> dict[str, Table]:
    """The table `digests` of a study, if it needs one. `swept` are the factors on its axes."""
    factors: list[Parameters] = [factor for net in networks if net for factor in factors_of(net)]
    found: Table = {}
    for factor in swept:
        factors.append(factor)
        found |= long_lists(factor_table(factor))
    for factor in factors:
        if isinstance(factor, Fading):
            found[factor.digest()] = np.r_[factor.distribution.ppf(_PROBABILITIES), factor.mean()]
    for rule in filter(callable, rules):
        from fastfuse.simulation.rule_key import rule_key, rule_outline  # imports Numba

        found[rule_key(rule).digest] = rule_outline(rule)
    return {"digests": found} if found else {}
