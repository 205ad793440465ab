# Any sum of independent terms, cut down to what matters for one tail.

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, M_PI, exp, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from fastfuse._ext.paths cimport (
    FF_FURTHER, ff_nodes, ff_path, ff_rule, ff_segment, ff_term_law, tuned_path
)
from fastfuse._ext.tilting cimport Cumulants, new_cumulants

from fastfuse.numerics.threads import ordered_map, yield_if_stopped

# Terms are capped this much further from their least values than the level aimed at needs, so that
# the same sum also serves the levels beside it. A share of the level itself allows for rounding.
cdef double HEADROOM = 1.05, ROUNDING_ROOM = 1e-6
cdef double TRUSTED_ROOM = 0.99  # of the room under the cap. The rest allows for the fits' error
cdef double WORK_AT_ONCE = 2e8  # complex multiplications between looks at Ctrl-C
cdef double QUADRATURE_ERROR = 1e-9  # of the nodes that nodes.h places on a segment


cdef release(ff_nodes *nodes):
    free(nodes.values)
    free(nodes.weights)
    free(nodes.slopes)
    free(nodes.spare)
    if nodes.failed:
        raise MemoryError


cdef class Product:
    """The φ of the kinds of term up to `end`, from some first one on."""

    cdef Spectrum spectrum
    cdef Py_ssize_t end
    cdef double log_bounds[2]  # on |φ|, from the last frequency on and from FF_FURTHER times that

    cdef void times(self, Product other) noexcept:
        cdef Spectrum own = self.spectrum, more = other.spectrum
        cdef size_t k, count = own.count
        cdef double *a = own.values
        cdef const double *b = more.values
        for k in range(count):
            a[k], a[count + k] = (a[k] * b[k] - a[count + k] * b[count + k],
                                  a[k] * b[count + k] + a[count + k] * b[k])
        own.mean, own.left_out = own.mean + more.mean, own.left_out + more.left_out
        own.fit_error, own.work = own.fit_error + more.fit_error, own.work + more.work
        own.quadrature_error += more.quadrature_error
        for k in range(2):
            self.log_bounds[k] += other.log_bounds[k]


cdef class TrimmedSum(SignedSum):
    """So many `copies` of each kind of term of sign·S, for the tail at about some level.

    Each piece of a term loses reports of about a negligible probability, and `left_out` has their
    total.

    The terms are also capped. One that takes the sum past the level even when all the others are at
    their least may as well be capped there, since the tail stays the same. Without the cap, a
    squared or a faded energy has no exponential moment, and its far end would take all the weight
    of any tilt.
    """

    cdef const int64_t *copies
    cdef const ff_rule *rules
    cdef Py_ssize_t kinds
    cdef int threads
    cdef ff_term_law *terms
    cdef double left_out_when_tilted
    # Whether the reports that the laws leave out at that end are not negligible.
    cdef bint needs_lower_end, needs_upper_end

    cdef trim(self, TermLaws laws, Py_ssize_t first, int sign, double level, double negligible):
        """Take the terms of `laws` from the `first` on."""
        cdef Py_ssize_t end = first + self.kinds, kind, term, i
        cdef Py_ssize_t atom_count = laws.first_atom[end] - laws.first_atom[first]
        cdef Py_ssize_t end_count = laws.first_end[end] - laws.first_end[first]
        cdef Py_ssize_t start = laws.first_piece[first], piece_count = laws.first_piece[end] - start
        cdef double least_mass = negligible * self.kinds / max(atom_count + end_count, 1)
        cdef Trimmed *kept = <Trimmed *>allocate(self.held, piece_count * sizeof(Trimmed))
        cdef double *least = <double *>allocate(self.held, self.kinds * sizeof(double))
        self.least, self.has_density = 0, False
        for kind in range(self.kinds):
            term, least[kind] = first + kind, INFINITY
            for i in range(laws.first_atom[term], laws.first_atom[term + 1]):
                if laws.atoms[i].mass > least_mass:
                    least[kind] = min(least[kind], sign * laws.atoms[i].value)
                else:
                    self.left_out += self.copies[kind] * laws.atoms[i].mass
            for i in range(laws.first_piece[term] - start, laws.first_piece[term + 1] - start):
                kept[i] = trimmed(laws.slices + start + i, sign, negligible)
                self.left_out += self.copies[kind] * kept[i].left_out
                if kept[i].last:
                    least[kind] = min(least[kind], kept[i].first_term, kept[i].last_term)
            self.least += self.copies[kind] * least[kind]
            self.has_density |= not laws.discrete[term]

        cdef double room = INFINITY, mean  # the room is from a term's least value up to its cap
        if level > self.least:
            room = HEADROOM * (level - self.least) + ROUNDING_ROOM * fabs(level)
        cdef double *atoms = <double *>allocate(self.held, 2 * atom_count * sizeof(double))
        cdef ff_segment *segments = <ff_segment *>allocate(
            self.held, 2 * piece_count * sizeof(ff_segment)
        )
        self.terms = <ff_term_law *>allocate(self.held, self.kinds * sizeof(ff_term_law))
        self.greatest, self.valid_below, self.has_atoms = 0, self.least + TRUSTED_ROOM * room, True
        for kind in range(self.kinds):
            self.terms[kind] = ff_term_law(atoms, segments, 0, 0)
            mean = self.cap(laws, first + kind, kind, sign, least[kind], least[kind] + room,
                            least_mass, kept + (laws.first_piece[first + kind] - start))
            self.allow_for_ends(laws, first + kind, self.copies[kind], sign, mean, negligible)
            self.has_atoms &= self.terms[kind].atom_count > 0
            atoms += 2 * self.terms[kind].atom_count
            segments += self.terms[kind].segment_count

    cdef double cap(self, TermLaws laws, Py_ssize_t term, Py_ssize_t kind, int sign, double least,
                    double cap, double least_mass, const Trimmed *kept) noexcept:
        """Write one kind's atoms and segments. It returns about their mean, or less if capped."""
        cdef ff_term_law *own = self.terms + kind
        cdef double *atoms = <double *>own.atoms
        cdef double greatest = -INFINITY, mass = 0, moment = 0, value, highest, cut_at
        cdef Py_ssize_t i
        cdef int count
        for i in range(laws.first_atom[term], laws.first_atom[term + 1]):
            if laws.atoms[i].mass > least_mass:
                value = min(sign * laws.atoms[i].value, cap)
                atoms[2 * own.atom_count] = value
                atoms[2 * own.atom_count + 1] = log(laws.atoms[i].mass)
                own.atom_count += 1
                greatest = max(greatest, value)
                mass, moment = mass + laws.atoms[i].mass, moment + laws.atoms[i].mass * value
        for i in range(laws.first_piece[term], laws.first_piece[term + 1]):
            if kept.last:
                count, cut_at = cap_piece(laws.pieces + i, laws.slices + i, kept,
                                          laws.discrete[term], sign, cap,
                                          <ff_segment *>own.segments + own.segment_count)
                own.segment_count += count
                if cut_at < cap:
                    value = self.least + TRUSTED_ROOM * (cut_at - least)
                    self.valid_below = min(self.valid_below, value)
                highest = max(kept.first_term, kept.last_term)
                greatest = max(greatest, min(highest, max(cut_at, cap)))
                value = min(kept.first_term, kept.last_term, cap)
                value = sign * laws.slices[i].mean if highest <= cap else value
                mass, moment = mass + laws.slices[i].mass, moment + laws.slices[i].mass * value
            kept += 1
        self.greatest += self.copies[kind] * greatest
        return moment / mass

    cdef void allow_for_ends(self, TermLaws laws, Py_ssize_t term, double copies, int sign,
                             double mean, double negligible) noexcept:
        """Count the ends that the laws leave out among the errors.

        An end that is no higher than its term's mean gains no weight by the tilt. It is then no
        larger a share of the tilted law, and so only a relative error of the tail. Any other end
        might be all in the tail, and is an absolute one.
        """
        cdef End end
        for end in laws.ends[laws.first_end[term]:laws.first_end[term + 1]]:
            if max(sign * end.low, sign * end.high) > mean:
                self.left_out += copies * end.mass
                self.needs_lower_end |= end.mass > negligible and not end.is_upper
                self.needs_upper_end |= end.mass > negligible and end.is_upper > 0
            else:
                self.left_out_when_tilted += copies * end.mass

    cdef ff_nodes no_nodes(self, double theta) noexcept:
        cdef ff_nodes nodes
        memset(&nodes, 0, sizeof(nodes))
        nodes.rules, nodes.theta, nodes.least = self.rules, theta, -INFINITY
        return nodes

    cpdef Cumulants cumulants(self, double theta):
        cdef const ff_path *kernels = tuned_path()
        cdef ff_nodes nodes = self.no_nodes(theta)
        cdef double log_mgf = 0, mean = 0, variance = 0
        cdef Py_ssize_t kind
        with nogil:
            for kind in range(self.kinds):
                kernels.place_nodes(&nodes, self.terms + kind)
                log_mgf += self.copies[kind] * nodes.log_total
                mean += self.copies[kind] * nodes.mean
                variance += self.copies[kind] * nodes.variance
        release(&nodes)
        return new_cumulants(theta, log_mgf, mean, sqrt(variance))

    cdef void place_for(self, ff_nodes *nodes, Py_ssize_t kind, double frequency, double drop,
                        Product product) noexcept nogil:
        """Place a kind's nodes for use up to a frequency, and add its errors to the product's."""
        cdef const ff_path *kernels = product.spectrum.kernels
        cdef double copies = self.copies[kind]
        cdef double logs[2]
        nodes.frequency, nodes.least = 0, -INFINITY
        kernels.place_nodes(nodes, self.terms + kind)
        if self.terms[kind].segment_count:
            nodes.frequency, nodes.least = frequency, nodes.log_total + log(drop)
            kernels.place_nodes(nodes, self.terms + kind)
            if nodes.failed:
                return
            kernels.log_envelopes(nodes, logs)
            product.log_bounds[0] += copies * logs[0]
            product.log_bounds[1] += copies * logs[1]
            product.spectrum.left_out += copies * nodes.left_out * drop
            product.spectrum.fit_error += copies * nodes.error
        product.spectrum.mean += copies * nodes.mean

    cdef Product product(self, double theta, double step, size_t count, double drop,
                         Py_ssize_t kind, Py_ssize_t end, double work):
        """The φ of the kinds from one to `end`, or of as many as take about `work`.

        Each leaves out slices under a share `drop` of it.
        """
        cdef Product found = Product.__new__(Product)
        cdef Spectrum spectrum = empty_sum(count)
        cdef list held = []
        cdef double *room = <double *>allocate(held, 2 * count * sizeof(double))
        cdef ff_nodes nodes = self.no_nodes(theta)
        cdef size_t j
        found.spectrum = spectrum
        try:
            with nogil:
                while kind < end and spectrum.work < work and not nodes.failed:
                    self.place_for(&nodes, kind, step * count, drop, found)
                    for j in range(nodes.count):
                        nodes.values[j] = (nodes.values[j] - nodes.mean) * step
                    spectrum.multiply(nodes.values, nodes.weights, nodes.count, self.copies[kind],
                                      room)
                    kind += 1
        finally:
            release(&nodes)
        found.end = kind
        return found

    cdef Spectrum spectrum(self, double theta, double step, size_t count, double negligible):
        """The product of the terms' φ, in batches of kinds that threads share."""
        cdef double term_count = 0
        cdef Py_ssize_t kind
        for kind in range(self.kinds):
            term_count += self.copies[kind]
        cdef double drop = negligible / term_count
        # The first batch ends after a fixed amount of work, and so sets the size of the others.
        cdef Product total = self.product(theta, step, count, drop, 0, self.kinds, WORK_AT_ONCE)
        cdef Py_ssize_t size = total.end

        def batch(Py_ssize_t first):
            end = min(first + size, self.kinds)
            return self.product(theta, step, count, drop, first, end, INFINITY)

        if size < self.kinds:
            rest = range(size, self.kinds, size)
            for more in ordered_map(batch, rest, self.threads if len(rest) > 1 else 1):
                yield_if_stopped()
                PyErr_CheckSignals()
                total.times(more)
        cdef Spectrum found = total.spectrum
        # Frequency k adds at most |φ|/(πk) to a tail, and Σ 1/k up to FF_FURTHER times the last one
        # is just over ln FF_FURTHER.
        found.truncation_error = log(FF_FURTHER + 0.1) / M_PI * exp(total.log_bounds[0])
        found.truncation_error += REST_OF_SERIES * exp(total.log_bounds[1])
        found.quadrature_error += QUADRATURE_ERROR if found.fit_error else ROUNDING_ERROR
        found.left_out += self.left_out_when_tilted
        return found

    cdef list atoms(self):
        cdef list terms = []
        cdef Py_ssize_t kind
        for kind in range(self.kinds):
            pairs = <double[:self.terms[kind].atom_count, :2]><double *>self.terms[kind].atoms
            terms += [np.array(pairs).T] * self.copies[kind]
        return terms

    cdef double log_likeliest(self, double theta) except? -1:
        cdef double total = 0, most
        cdef const double *atoms
        cdef Py_ssize_t kind
        cdef size_t i
        for kind in range(self.kinds):
            atoms, most = self.terms[kind].atoms, -INFINITY
            for i in range(self.terms[kind].atom_count):
                most = max(most, atoms[2 * i + 1] + theta * atoms[2 * i])
            total += self.copies[kind] * most
        return total
