"""Runs statements in the last release, which `make released` builds."""

import pickle
import subprocess
from pathlib import Path

from measure import Seconds

PYTHON = Path(__file__).parent.parent / "build/released/.venv/bin/python"
PRELUDE = "import numpy as np, fastfuse as ff\n"

_SERVER = """
import pickle, sys, time, traceback
requests, answers, sys.stdout, names = sys.stdin.buffer, sys.stdout.buffer, sys.stderr, {}
while requests.peek(1):
    text, mode = pickle.load(requests)
    try:
        code = compile(text, "<released>", mode)
        start = time.perf_counter()
        value = eval(code, names)
        answer = pickle.dumps((None, value, time.perf_counter() - start))
    except Exception:
        answer = pickle.dumps((traceback.format_exc(), None, None))
    answers.write(answer)
    answers.flush()
"""


class Released:
    """One interpreter, which keeps its names between statements. `ff` and `np` are imported."""

    def __init__(self, python):
        # -I keeps the checkout off the path.
        self._child = subprocess.Popen(
            [python, "-I", "-c", _SERVER], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.run(PRELUDE)

    def _ask(self, text, mode):
        pickle.dump((text, mode), self._child.stdin)
        self._child.stdin.flush()
        error, value, seconds = pickle.load(self._child.stdout)
        if error:
            raise RuntimeError(f"in the release:\n{error}")
        return value, seconds

    def run(self, statement):
        """The seconds that a statement takes there, without the trip."""
        return Seconds(self._ask(statement, "exec")[1])

    def value(self, expression):
        """What an expression gives there."""
        return self._ask(expression, "eval")[0]

    def close(self):
        self._child.kill()
        self._child.communicate()
