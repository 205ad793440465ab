import operator

import mpmath
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fastfuse._ext.solver import interval

ANY = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-10, 10)
POSITIVE = ANY.map(abs).filter(bool)
OPERATIONS = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "scale": operator.mul,
    "sqrt": lambda _, y: mpmath.sqrt(y),
}


@pytest.mark.parametrize("name", OPERATIONS)
@given(data=st.data())
def test_operations_enclose_the_exact_values_tightly(name, data):
    a = sorted(data.draw(st.tuples(ANY, ANY)))
    b = sorted(data.draw(st.tuples(*[POSITIVE if name in ("div", "sqrt") else ANY] * 2)))
    low, high = interval(name, a, b)
    with mpmath.workprec(2200):  # exact for any sum or product of doubles
        left = a[:1] if name == "scale" else a
        exact = [OPERATIONS[name](mpmath.mpf(x), mpmath.mpf(y)) for x in left for y in b]
        assert low <= min(exact)
        assert max(exact) <= high
        assume(max(map(abs, exact)) < 1e300)
        for end, value in ((low, min(exact)), (high, max(exact))):
            assert abs(end - value) <= 2**-50 * abs(value) + 2e-290
