cdef class Cumulants:
    cdef readonly double theta, log_mgf, mean, deviation

    cpdef double log_chernoff(self, double level) noexcept


cdef Cumulants new_cumulants(double theta, double log_mgf, double mean, double deviation)
cpdef double bracketed_newton(step_from, double start, double low, double high) except? -1
cpdef Cumulants find_tilt(cumulants, shortfall, double growth, double start=*, double pole=*)
