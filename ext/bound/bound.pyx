"""The bound on the true Pd and the ascent of edges, behind checks of their arguments."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t


cdef extern from "bound/programme.h" nogil:
    enum:
        FF_BLOCK, FF_MANY, FF_EDGES, FF_MAX_ATOMS, FF_STOPPED, FF_NO_MEMORY

    ctypedef struct ff_lattice:
        int points, centre
        double step
        const double *fall

    ctypedef struct ff_chord:
        pass

    ctypedef struct ff_sensor:
        int fine, coarse

    ctypedef struct ff_network:
        ff_lattice lattice
        int count
        const ff_sensor *sensors
        const void *cost
        void *speak
        double pfa

    ctypedef struct ff_node:
        double budget
        int bins
        const int32_t *order
        const void *bits
        const void *boxes
        int (*stop)(void *) noexcept nogil
        void *context

    ctypedef struct ff_outcome:
        double bound
        int32_t *bits
        void *edges

    size_t chords_needed(int fine, int coarse)
    void set_sensor(
        ff_sensor *sensor, const ff_lattice *lattice, const double *fine, const double *coarse,
        double flip, double loss, ff_chord *room
    )
    void *speak_for(const char *path)
    int ff_relax(const ff_network *net, const ff_node *node, ff_outcome *outcome)

cdef extern from "bound/climb.h" nogil:
    ctypedef struct ff_climber:
        int knots, bits
        const double *energy
        const double *tail[2]
        double flip, loss
        double *edges

    ctypedef struct ff_climb:
        const ff_lattice *lattice
        int count, even
        const ff_climber *sensors
        double *risks
        double *room
        void *pairs
        ff_chord *chords

    double ff_ascend(
        const ff_climb *climb, double pfa, int sweeps, const double *edges, size_t size,
        double *best
    )

MANY, EDGES, MAX_ATOMS = FF_MANY, FF_EDGES, FF_MAX_ATOMS


cdef void *room(list held, size_t size) except NULL:
    cdef uint8_t[::1] block = np.zeros(size // 8 + 1).view(np.uint8)
    held.append(block)
    return &block[0]


cdef checked(array, tuple shape, double most):
    array = np.ascontiguousarray(array, np.float64)
    if array.shape != shape or not (array.min() >= 0 and array.max() <= most):
        raise ValueError(f"expected shape {shape} and values from 0 to {most}; got {array.shape}")
    return array


cdef class Lattice:
    """At least `points` values of ln(L/λ), evenly spaced from about `low` < 0 to `high` > 0."""

    cdef ff_lattice c
    cdef double[::1] fall

    def __cinit__(self, double low, double high, int points):
        if not (-300 <= low <= -1e-6 and 1e-6 <= high <= 300 and 0 < points <= 4096):
            raise ValueError("a lattice must hold 0, within ±300, and have up to 4096 points")
        points = (points + FF_BLOCK - 1) // FF_BLOCK * FF_BLOCK
        self.c.points, self.c.step = points, (high - low) / (points - 1)
        self.c.centre = round(-low / self.c.step)
        # Products, so that the ratio of neighbours is one number to within a rounding.
        falling = np.cumprod(np.full(points, np.exp(-self.c.step)))
        self.fall = np.concatenate([1 / falling[::-1], [1], falling])
        self.c.fall = &self.fall[points]

    @property
    def points(self):
        return self.c.points


cdef int should_stop(void *context) noexcept nogil:
    with gil:
        try:
            return bool((<list>context)[0]())
        except BaseException as error:
            (<list>context).append(error)
            return 1


cdef class Programme:
    """The relaxation for sensors given as atoms [sensor, atom, hypothesis], in rising ratio.

    `fine` atoms serve one bit and the unquantized sensor, and `coarse` ones two and three bits.
    `cost` is [sensor, bits], for 0 to MANY bits.
    """

    cdef ff_network c
    cdef list held
    cdef int fine, coarse

    def __cinit__(self, Lattice lattice not None, fine, coarse, cost, flip, loss, pfa, str path):
        cdef int count = len(fine), i
        self.fine, self.coarse = fine.shape[1], coarse.shape[1]
        if max(self.fine, self.coarse) > FF_MAX_ATOMS or not 0 < pfa < 1:
            raise ValueError(f"expected at most {FF_MAX_ATOMS} atoms, and a pfa inside (0, 1)")
        cdef const double[:, :, ::1] fines = checked(fine, (count, self.fine, 2), 1)
        cdef const double[:, :, ::1] coarses = checked(coarse, (count, self.coarse, 2), 1)
        cdef const double[:, ::1] costs = checked(cost, (count, FF_MANY + 1), 1e302).copy()
        cdef const double[::1] flips = checked(flip, (count,), 1)
        cdef const double[::1] losses = checked(loss, (count,), 1)
        if (np.diff(costs) < 0).any():
            raise ValueError("costs must not fall with the bits")
        self.held = [lattice, costs]
        cdef size_t each = chords_needed(self.fine, self.coarse)
        cdef ff_sensor *sensors = <ff_sensor *>room(self.held, count * sizeof(ff_sensor))
        cdef ff_chord *chords = <ff_chord *>room(self.held, count * each * sizeof(ff_chord))
        for i in range(count):
            sensors[i].fine, sensors[i].coarse = self.fine, self.coarse
            set_sensor(
                sensors + i, &lattice.c, &fines[i, 0, 0], &coarses[i, 0, 0], flips[i], losses[i],
                chords + i * each,
            )
        self.c.lattice, self.c.count, self.c.sensors = lattice.c, count, sensors
        self.c.cost = <void *>&costs[0, 0]
        self.c.pfa = pfa
        self.c.speak = speak_for(path.encode())

    cdef bint fits(
        self, const int32_t[::1] order, const int32_t[:, ::1] bits, const int32_t[:, :, ::1] boxes
    ):
        cdef int count = self.c.count, i, edge, atoms
        if not (
            order.shape[0] == bits.shape[0] == boxes.shape[0] == count
            and bits.shape[1] == boxes.shape[2] == 2
            and boxes.shape[1] == FF_EDGES
        ):
            return False
        cdef uint8_t[::1] spoken = bytearray(count)
        for i in range(count):
            if not (0 <= order[i] < count and 0 <= bits[i, 0] <= bits[i, 1] <= FF_MANY):
                return False
            if spoken[order[i]]:
                return False
            spoken[order[i]] = True
            if bits[i, 0] == bits[i, 1] < FF_MANY:
                atoms = self.fine if bits[i, 0] == 1 else self.coarse
                for edge in range((1 << bits[i, 0]) - 1):
                    if not 0 <= boxes[i, edge, 0] <= boxes[i, edge, 1] <= atoms:
                        return False
                    if edge and boxes[i, edge, 0] < boxes[i, edge - 1, 0]:
                        return False
        return True

    def relax(
        self,
        double budget,
        int bins,
        const int32_t[::1] order not None,
        const int32_t[:, ::1] bits not None,
        const int32_t[:, :, ::1] boxes not None,
        stop,
    ):
        """Bound Pd over ranges of `bits` and `boxes` of edges, or give None if `stop()` says so.

        Returns the bound, and the bits and edges of a design that follows it.
        """
        if not (self.fits(order, bits, boxes) and budget >= 0 and 0 < bins <= 2**14):
            raise ValueError("the order, bits, boxes, budget or bins do not fit the sensors")
        chosen = np.zeros(self.c.count, np.int32)
        edges = np.zeros((self.c.count, FF_EDGES), np.int32)
        cdef int32_t[::1] chosen_view = chosen
        cdef int32_t[:, ::1] edges_view = edges
        cdef list context = [stop]
        cdef ff_node node
        node.budget, node.bins, node.order = budget, bins, &order[0]
        node.bits = <void *>&bits[0, 0]
        node.boxes = <void *>&boxes[0, 0, 0]
        node.stop, node.context = should_stop, <void *>context
        cdef ff_outcome outcome
        outcome.bits = &chosen_view[0]
        outcome.edges = <void *>&edges_view[0, 0]
        with nogil:
            status = ff_relax(&self.c, &node, &outcome)
        if len(context) > 1:
            raise context[1]
        if status == FF_NO_MEMORY:
            raise MemoryError
        return None if status == FF_STOPPED else (outcome.bound, chosen, edges)


def ascend(
    Lattice lattice not None,
    const double[:, ::1] energy not None,
    const double[:, :, ::1] tails not None,
    flip,
    loss,
    bits,
    edges,
    double pfa,
    bint even,
    int sweeps,
):
    """Improve `edges`, all sensors' in one row. Returns (miss probability, edges).

    `tails` is [sensor, hypothesis, knot], at the rising knots of `energy`.
    """
    cdef int count = energy.shape[0], knots = energy.shape[1], n = lattice.c.points, i
    if (tails.shape[0], tails.shape[1], tails.shape[2]) != (count, 2, knots) or knots < 2:
        raise ValueError("expected two tails at each of two or more knots")
    cdef const double[::1] flips = checked(flip, (count,), 1), losses = checked(loss, (count,), 1)
    sizes = 2 ** checked(bits, (count,), 16).astype(np.int64) - 1
    cdef double[::1] moving = np.array(edges, np.float64), best = np.array(edges, np.float64)
    if not 0 < moving.shape[0] == sizes.sum() or sweeps < 0:
        raise ValueError("expected 2**bits - 1 edges for each sensor, and at least one")
    cdef list held = []
    cdef ff_climber *sensors = <ff_climber *>room(held, count * sizeof(ff_climber))
    cdef ff_climber *sensor = sensors
    cdef size_t offset = 0, codes = sizes.max() + 2
    for i in np.flatnonzero(sizes):
        sensor.knots, sensor.bits, sensor.energy = knots, int(bits[i]), &energy[i, 0]
        sensor.tail[0], sensor.tail[1] = &tails[i, 0, 0], &tails[i, 1, 0]
        sensor.flip, sensor.loss, sensor.edges = flips[i], losses[i], &moving[offset]
        offset += (1 << sensor.bits) - 1
        sensor += 1
    cdef ff_climb climb
    climb.lattice, climb.count, climb.even = &lattice.c, sensor - sensors, even
    climb.sensors = sensors
    climb.risks = <double *>room(held, (climb.count + 1) * sizeof(double) * n)
    climb.room = <double *>room(held, (7 * n + 1) * sizeof(double))
    climb.pairs = room(held, 2 * codes * sizeof(double))
    climb.chords = <ff_chord *>room(held, codes * sizeof(ff_chord))
    with nogil:
        miss = ff_ascend(&climb, pfa, sweeps, &moving[0], offset, &best[0])
    return miss, np.asarray(best)
