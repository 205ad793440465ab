import ctypes
import subprocess
import sys
import types

import numba
import numpy as np
import pytest

from fastfuse.simulation.rule_key import rule_key

# Each defines `rule`, with T where the value goes that tells two of them apart.
RULES = {
    "constant": "def rule(r): return (r > T).sum()",
    "global": "level = T\ndef rule(r): return (r > level).sum()",
    "closure": "rule = (lambda level: lambda r: (r > level).sum())(T)",
    "default": "def rule(r, level=T): return (r > level).sum()",
    "array": "w = np.r_[np.ones(5000), T, np.ones(5000)]\ndef rule(r): return w.sum()",
    "comprehension": "level = T\ndef rule(r): return sum([x > level for x in r])",
    "module": "cfg = type(types)('cfg'); cfg.level = T\ndef rule(r): return cfg.level",
    "library": "pick = {5: np.max, 6: np.min}[T]\ndef rule(r): return pick(r)",
    "ufunc": "pick = {5: np.exp, 6: np.log}[T]\ndef rule(r): return pick(r[0])",
    "attribute": "exec('def rule(r): return r.%s()' % {5: 'max', 6: 'min'}[T])",
    "keyword": "exec('def rule(r): return f(r, %s=1)' % {5: 'low', 6: 'high'}[T])",
    "branch": "exec('def rule(r):\\n if r:\\n  r = -r\\n%sr += 1\\n return r' % (' ' * (T - 4)))",
    "helper": "level = T\nf = numba.njit(lambda x: x > level)\ndef rule(r): return f(r[0])",
    "recursive": "@numba.njit\ndef f(n): return f(n - 1) if n else T\ndef rule(r): return f(3)",
    "vectorized": "f = numba.vectorize(lambda x: x > T)\ndef rule(r): return f(r).sum()",
    "enum": "import enum\nclass E(enum.IntEnum): A = T\ndef rule(r): return E.A",
    "overload": "def f(x): pass\nnumba.extending.overload(f)(lambda x: lambda x: x > T)\n"
    "def rule(r): return f(r[0])",
    "jitclass": "@numba.experimental.jitclass([])\nclass C:\n def __init__(s): pass\n"
    " def f(s): return T\ndef rule(r): return C().f()",
}


def defined(text, value):
    names = {"__name__": "user", "np": np, "numba": numba, "types": types}
    exec(text.replace("T", str(value)), names)
    return names["rule"]


@pytest.mark.parametrize("text", RULES.values(), ids=RULES)
def test_the_key_follows_all_that_a_rule_uses(text):
    key = rule_key(defined(text, 5))
    assert key.whole
    assert key == rule_key(defined(f"unused = 1\n\n{text}  # moved", 5))
    assert key != rule_key(defined(text, 6))


def test_a_docstring_does_not_count():
    plain, told = (f"def rule(r):\n {doc}\n return r[0] > T" for doc in ("", "'Says why.'"))
    assert rule_key(defined(plain, 5)) == rule_key(defined(told, 5))


def test_a_compiled_function_is_known_by_the_values_that_it_froze():
    rule = defined("level = T\nrule = numba.njit(lambda r: r > level)", 5)
    before = rule_key(rule)
    assert rule(5.5)
    rule.py_func.__globals__["level"] = 6
    assert rule(5.5)
    assert rule_key(rule) == before


def test_native_code_leaves_a_doubt():
    native = ctypes.CFUNCTYPE(ctypes.c_double)(float)
    assert not rule_key(lambda r: native()).whole


def test_the_key_is_the_same_in_another_process():
    text = "def rule(r): return np.sum(r) * ('a' in {'a', 'b', 'c', 'd'}) + T"
    program = f"import numpy as np, {rule_key.__module__} as m\n{text.replace('T', '5')}"
    command = [sys.executable, "-c", f"{program}\nprint(m.rule_key(rule).digest)"]
    assert subprocess.check_output(command, text=True).strip() == rule_key(defined(text, 5)).digest
