"""`simulate`."""

from numpy.typing import ArrayLike

from fastfuse.kernels.machine import thread_count
from fastfuse.model import checks
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantizers import Quantizer
from fastfuse.model.seeds import Rng, seed_of
from fastfuse.model.statistic import Statistic
from fastfuse.simulation.estimate import estimate, warn_if_few_trials, warn_if_unresolved
from fastfuse.simulation.plan import Plan
from fastfuse.simulation.progress import Progress, reporter
from fastfuse.simulation.run import run

MAX_TRIALS = 10**15  # counts stay exact in a double
METHODS = ["auto", "waveform"]


def simulate(
    net: Network,
    rule: str = "optimal",
    quantizer: Quantizer = None,
    pfa: ArrayLike | None = None,
    trials: float = 1_000_000,
    rng: Rng = None,
    threads: int | None = None,
    method: str = "auto",
    progress: Progress = False,
    *,
    threshold: ArrayLike | None = None,
) -> Performance:
    """Measure a detector's true performance by Monte Carlo.

    Args:
        net: The sensors, with their SNR.
        rule: A fusion rule's name.
        quantizer: How energies are reported; None for exactly.
        pfa: The false-alarm rate to aim for, 0.1 by default. An array gives a whole ROC.
        trials: Trials under each hypothesis.
        rng: A seed or a NumPy Generator. The result's `seed` repeats the run.
        threads: By default, every core that the process was given. It never changes a result.
        method: "auto" draws the cheapest exact law; "waveform" draws every sample.
        progress: True for a bar on stderr, or a function to call with (done, total).
        threshold: One or more thresholds, in place of `pfa`.
    """
    statistic = Statistic(net, rule, quantizer)
    request = Request.of(pfa, threshold)
    trials = checks.whole("trials", trials, 1, MAX_TRIALS)
    checks.choice("method", method, METHODS)
    workers, seed = thread_count(threads), seed_of(rng)
    statistic.warn_if_saturated()
    warn_if_few_trials(request, trials)
    with reporter(progress, trials, rule) as report:
        plan = Plan.of(statistic, request, waveform=method == "waveform")
        counts = run(plan, seed, trials, workers, report)
    result = estimate(plan.grid, counts, request, method, seed)
    if not statistic.discrete:
        warn_if_unresolved(request, result, trials)
    return result
