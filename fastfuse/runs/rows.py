"""A detector's result as rows, with the columns that only some detectors have."""

import numpy as np

from fastfuse.io.results import Row, result_rows
from fastfuse.laws.compile import compile_system
from fastfuse.model.criteria import Criterion
from fastfuse.model.network import Network, noise_alone
from fastfuse.model.performance import Performance
from fastfuse.model.voting import is_vote


def detector_rows(
    point: Row, criterion: Criterion, result: Performance, net: Network, assumed: Network | None
) -> list[Row]:
    """`result_rows`, and the local Pfa if the point's rule is a vote."""
    rows = result_rows(point, criterion, result)
    if is_vote(point["rule"]):
        # A stored result may name a fading that cannot be made again, and H0 needs none.
        system = compile_system(
            noise_alone(net), point["rule"], None, assumed and noise_alone(assumed)
        )
        for name, column in system.rule.columns(system, np.ravel(result.threshold)).items():
            rows = [row | {name: cell} for row, cell in zip(rows, column.tolist(), strict=True)]
    return rows


def alike(rows: list[Row]) -> list[Row]:
    """Rows with the same columns: None where a rule is no vote, and others are."""
    columns = dict.fromkeys(key for row in rows for key in row)
    return [columns | row for row in rows]
