"""`ThresholdQuantizer`, with the constructors that place its edges by a network's laws."""

from typing import Self

from numpy.typing import ArrayLike

from fastfuse.laws.edges import edges_at, fitted_cells
from fastfuse.model import checks
from fastfuse.model.network import Network
from fastfuse.model.quantization import MAX_FITTED_BITS, ListedEdges


class ThresholdQuantizer(ListedEdges):
    """Cells between any edges. The code is the number of edges below the energy.

    Args:
        edges: Rising energies: one list for all sensors, or a list for each. [] censors a sensor.
        levels: The report of each code, so one more than the edges. By default, the code itself.

    >>> ThresholdQuantizer([[1.5], [], [1, 2, 4]]).bits
    array([1, 0, 2])
    """

    @classmethod
    def from_pfa(cls, net: Network, local_pfa: ArrayLike) -> Self:
        """Hard decisions: one edge for each sensor, which its noise passes at that rate."""
        return cls(edges_at(net, local_pfa)[:, None])

    @classmethod
    def fitted(cls, net: Network, bits: ArrayLike) -> Self:
        """For each sensor, the 2^bits cells that best keep its two laws apart.

        They maximise Bhattacharyya's distance. The levels are the cells' mean noise energies.
        """
        return cls(*fitted_cells(net, checks.wholes("bits", bits, 0, MAX_FITTED_BITS)))
