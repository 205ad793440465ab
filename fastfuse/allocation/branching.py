"""Branch and bound over bits and edges, for a bound on the true Pd of every design."""

import heapq
import itertools
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from fastfuse._ext.bound import EDGES
from fastfuse.allocation.problem import MEMORY_LIMIT
from fastfuse.allocation.relaxation import Node, Relaxation

_NODE_BYTES = 1000, 4 * (3 + 3 * EDGES)  # in the queue, and more for each sensor
_BATCH = 4  # nodes for each thread at a time


class Search:
    """Lowers `bound`, which is valid at every moment, until it is under `enough()`.

    Args:
        enough: A bound that needs no lowering. It may rise.
        consider: Is shown nodes whose choice may be a good design.
        deadline: By `time.monotonic`.
        settle: From `enough()` and a bound that no splitting gets under, the bound to settle for.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        enough: Callable[[], float],
        consider: Callable[[Node], None],
        deadline: float,
        settle: Callable[[float, float], float] = max,
    ) -> None:
        self.relaxation, self.enough, self.consider = relaxation, enough, consider
        self.deadline, self.settle = deadline, settle
        self.root, self.bound = relaxation.everything(), 1.0
        self._floor = 0.0  # no splitting brings the bound under this
        self._met: Counter[bytes] = Counter()

    def _expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def _look_at(self, node: Node) -> None:
        """Ever more rarely for the same bits, since that takes longer than a node does."""
        key = node.bits.tobytes()
        self._met[key] += 1
        if self._met[key].bit_count() == 1:
            self._floor = max(self._floor, self.relaxation.pinned(node))
            self.consider(node)

    def _split(self, node: Node) -> list[Node] | None:
        parts = self.relaxation.parts(node)
        if parts is None:
            return None
        found = [self.relaxation.bounded(part, node, self._expired) for part in parts]
        return [child for child in found if child] if all(found) else [node]

    def bound_root(self) -> bool:
        """Without splitting. Coarse budgets give a bound early, and often a good enough one."""
        finest = self.relaxation.bins
        for bins in [*(finest // parts for parts in (16, 4) if finest // parts >= 24), finest]:
            part, stop = (self.root.ranges, self.root.boxes), self._expired
            found = None if stop() else self.relaxation.bounded(part, self.root, stop, bins)
            if found is None:
                return False
            self.root, self.bound = found, found.bound
            self._look_at(found)
            if self.bound <= self.enough():
                break
        return True

    def run(self, threads: int) -> str:
        """Returns "closed", or the limit that ended the search."""
        if not self.bound_root():
            return "time_limit"
        serial = itertools.count()
        queue, settled = [(-self.bound, next(serial), self.root)], 0.0
        room = MEMORY_LIMIT // (_NODE_BYTES[0] + _NODE_BYTES[1] * len(self.root.bits))
        pool = ThreadPoolExecutor(threads)
        try:
            while self.bound > (target := max(self.settle(self.enough(), self._floor), settled)):
                if self._expired() or len(queue) > room:
                    return "time_limit" if self._expired() else "memory_limit"
                batch: list[Node] = []
                while queue and -queue[0][0] > target and len(batch) < _BATCH * threads:
                    batch.append(heapq.heappop(queue)[2])
                results = list((pool.map if threads > 1 else map)(self._split, batch))
                for node, children in zip(batch, results, strict=True):
                    if children is None:
                        settled = max(settled, node.bound)
                    for child in children or []:
                        if child.bound <= target:
                            settled = max(settled, child.bound)
                        else:
                            heapq.heappush(queue, (-child.bound, next(serial), child))
                self.bound = max(settled, -queue[0][0] if queue else 0)
                self._look_at(batch[0])
        finally:
            self.deadline = 0  # after Ctrl-C, this ends the threads' work too
            pool.shutdown(cancel_futures=True)
        return "closed"
