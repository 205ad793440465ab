"""`simulate`."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from fastfuse.io.progress import Progress
from fastfuse.laws.compile import AnyRule, rule_name
from fastfuse.model import checks
from fastfuse.model.criteria import Criterion, criterion_of
from fastfuse.model.description import describe
from fastfuse.model.network import Network, check_assumed
from fastfuse.model.performance import Performance
from fastfuse.model.quantization import Quantizer, Reporting
from fastfuse.model.seeds import Rng
from fastfuse.model.voting import leaves_quantizer
from fastfuse.runs.digests import digests_of
from fastfuse.runs.job import Job
from fastfuse.runs.study import DEFAULT_TRIALS, FilePath, Settings, Study
from fastfuse.simulation.planning import METHODS


def compare(
    net: Network,
    rules: Sequence[AnyRule],
    quantizer: Quantizer,
    criterion: Criterion,
    method: str,
    settings: Settings,
    assumed: Network | None = None,
) -> Study:
    """A simulation of each rule."""
    check_assumed(net, assumed)
    Reporting.of(quantizer, net.sensors)
    checks.choice("method", method, METHODS)
    own = [None if leaves_quantizer(rule, rules) else quantizer for rule in rules]
    jobs = [
        Job(net, rule, used, criterion, method, {"rule": rule_name(rule)}, assumed)
        for rule, used in zip(rules, own, strict=True)
    ]
    scenario = describe(net, quantizer, assumed)
    if settings.checkpoint is not None:
        scenario |= digests_of([net, assumed], rules)
    return Study("simulate", scenario, jobs, settings)


def simulate(
    net: Network,
    rule: AnyRule = "optimal",
    quantizer: Quantizer = None,
    pfa: ArrayLike | None = None,
    trials: float = DEFAULT_TRIALS,
    rng: Rng = None,
    threads: int | None = None,
    method: str = "auto",
    progress: Progress = False,
    executor: Any = None,
    checkpoint: FilePath | None = None,
    *,
    threshold: ArrayLike | None = None,
    rtol: float | None = None,
    assumed: Network | None = None,
    randomize: bool = False,
) -> Performance:
    """Measure a detector's true performance by Monte Carlo.

    Args:
        net: The sensors, with their SNR.
        rule: A fusion rule's name, a vote, or a function from one trial's reports to S, which
            Numba compiles. A censored or lost report is 0.
        quantizer: How energies are reported; None for exactly.
        pfa: The false-alarm rate to aim for, 0.1 by default. An array gives a whole ROC.
        trials: Trials under each hypothesis.
        rng: A seed or a NumPy Generator. The result's `seed` repeats the run.
        threads: By default, every core that the process, or the executor, was given. It never
            changes a result.
        method: "auto" draws the cheapest exact law; "waveform" draws every sample;
            "importance" reaches rare events, with `trials` trials for each operating point.
        progress: True for a bar on stderr, or a function to call with (done, total).
        executor: A Dask `Client` or a `concurrent.futures.Executor`, in place of local threads.
        checkpoint: A file to save the counts to, and to resume or extend the run from.
        threshold: One or more thresholds, in place of `pfa`.
        rtol: Stop once the intervals of pfa and pd reach no further than this share of their
            rate to either side. `trials` is then the cap.
        assumed: The network as its designer believes it to be. The rule's terms and the threshold
            for `pfa` come from it, and the rates are those of `net`.
        randomize: Meet `pfa` exactly with a discrete S, by deciding at random on a tie.
    """
    settings = Settings(trials, rng, rtol, threads, executor, checkpoint, progress)
    criterion = criterion_of(pfa, threshold, randomize)
    study = compare(net, [rule], quantizer, criterion, method, settings, assumed)
    return study.run()[0].performance
