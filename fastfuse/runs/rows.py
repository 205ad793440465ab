"""A detector's result as rows, with the columns that only some detectors have."""

import numpy as np

from fastfuse.io.results import Row, result_rows
from fastfuse.laws.voting import Voting
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance, Request
from fastfuse.model.voting import is_vote


def detector_rows(
    point: Row, request: Request, result: Performance, net: Network, assumed: Network | None
) -> list[Row]:
    """`result_rows`, and the local Pfa if the point's rule is a vote."""
    rows = result_rows(point, request, result)
    if is_vote(point["rule"]):
        levels, index = np.unique(np.ravel(result.threshold), return_inverse=True)
        local = Voting(net, point["rule"], None, assumed).local_pfa(levels)[index]
        return [row | {"local_pfa": rate} for row, rate in zip(rows, local.tolist(), strict=True)]
    return rows


def alike(rows: list[Row]) -> list[Row]:
    """Rows with the same columns: None where a rule is no vote, and others are."""
    columns = dict.fromkeys(key for row in rows for key in row)
    return [columns | row for row in rows]
