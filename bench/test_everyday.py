"""Small jobs, in which the set-up is most of the time. All run on one thread, from empty caches.

A point is the time that NumPy takes for one point of the Rayleigh study.
"""

import statistics
import warnings
from functools import partial

import numpy as np
import pytest
from measure import timed
from questions import COUNT, question
from studies import MODELS, SNRS_DB, numpy_point, numpy_study, study

import fastfuse as ff
from fastfuse.laws.cache import forget

DETECTORS = {"linear": ("linear", None), "lrt": ("lrt", None), "lrt-2-bits": ("lrt", 2)}


def point_seconds():
    return timed(partial(numpy_point, "rayleigh", -10, np.random.default_rng(1)))[1]


def in_points(function):
    """A function's result, and its time beside that of points just before and after it."""
    before = point_seconds()
    forget()
    result, seconds = timed(function)
    return result, 2 * seconds / (before + point_seconds())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("engine", ["simulate", "analyze"])
def test_study(race, engine, detector, model):
    ours = partial(study, model, getattr(ff, engine), *DETECTORS[detector])
    if detector == "linear":
        np.testing.assert_allclose(ours(), numpy_study(model), atol=0.025)
    target = {("simulate", "linear"): 10}.get((engine, detector), 5)
    target = 1 if (engine, model) == ("analyze", "shared") else target
    peer = partial(numpy_study, model), SNRS_DB.size
    race((ours, SNRS_DB.size), {"numpy": peer}, target, rounds=3, warm=False)


def answer(source):
    """The names that a question sets, among them `quantizer` and `result`."""
    names = {"np": np, "ff": ff}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exec(source, names)
    return names


def cells_of(quantizer):
    if getattr(quantizer, "levels", None) is None:
        return None
    return [[own.tolist() for own in lists] for lists in (quantizer.edges, quantizer.levels)]


@pytest.fixture(scope="module")
def question_points():
    sources = [compile(question(seed), "<question>", "exec") for seed in range(COUNT)]
    answer(sources[0])  # imports
    return [in_points(partial(answer, source))[1] for source in sources]


@pytest.mark.parametrize(("percent", "most"), [(50, 0.15), (90, 0.75), (99, 7), (100, 22)])
def test_ordinary_questions(record, question_points, percent, most):
    points = np.percentile(question_points, percent)
    record(points, f"{points:.2f} points", f"{most:g}", points <= most)


@pytest.mark.long
def test_ordinary_questions_beside_the_release(record, released):
    """Both get our threshold and our fitted cells, so that they bound the same rates."""
    released.run("import signal, warnings; warnings.simplefilter('ignore')")
    released.run("def late(*_): raise TimeoutError\nsignal.signal(signal.SIGALRM, late)")
    apart, unfinished = [], 0
    for seed in range(COUNT):
        names = answer(question(seed))
        source = question(seed, names["result"].threshold, cells_of(names["quantizer"]))
        try:
            released.run(f"signal.alarm(20)\n{source}\nsignal.alarm(0)")
        except RuntimeError as error:
            if "TimeoutError" not in str(error):
                raise
            unfinished += 1
            continue
        result = answer(source)["result"]
        for rate in ("pfa_interval", "pd_interval", "pmiss_interval"):
            ours, theirs = getattr(result, rate), released.value(f"result.{rate}")
            if ours[0] > theirs[1] or theirs[0] > ours[1]:
                apart.append((seed, rate))
    detail = f"the release did not finish {unfinished} in 20 s; {apart}"
    record(len(apart), f"{len(apart)} bounds do not overlap", "0", not apart, detail)


SEARCHES = {
    "uncertain": (
        {"samples": 6000, "fading": ff.Rayleigh(), "noise": ff.UncertainNoise(1)},
        0.1,
    ),
    "estimated": ({"samples": 1, "fading": ff.Swerling(1), "noise": ff.EstimatedNoise(40)}, 1e-6),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_least_snr(record, name):
    model, pfa = SEARCHES[name]
    net = ff.Network(1, 1, sensors=1, complex_samples=True, **model)
    search = partial(ff.least_snr, net, "lrt", pfa=pfa, pd=0.9, threads=1)
    points = statistics.median(in_points(search)[1] for _ in range(3))
    record(points, f"{points:.2f} points", "10", points <= 10, f"{search().snr_db:.3f} dB")


def test_design_in_uncertain_noise(record, released):
    net = "ff.Network.random(20, rng=1).replace(fading=ff.Rayleigh(), noise=ff.UncertainNoise(1))"
    call = f"ff.design({net}, 20).performance.pd"
    forget()
    pd, seconds = timed(lambda: eval(call))
    before = released.value(call)
    detail = f"Pd {pd:.5f}, and {before:.5f} in the release"
    record(seconds, f"{seconds:.1f} s", "5 s", seconds <= 5 and pd >= before - 1e-5, detail)


ROWS = """
rng = np.random.default_rng(1)
side = np.linspace(0, 100, 50)
sources = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
field = ff.PathLoss(rng.uniform(0, 100, (20, 2)), sources, reference=4)
rows = ff.Ensemble(rng.exponential(size=(1000, 10)))
import itertools
nudges = (1e-9 * k for k in itertools.count())  # no law is the same as one that was kept
"""
ROW_JOBS = {
    "map": ("coverage", "ff.Network(1, snr_db=12 + next(nudges), fading=field)"),
    "ensemble": ("analyze", "ff.Network(1, snr_db=next(nudges) - 8, samples=50, fading=rows)"),
}


@pytest.mark.parametrize(("rule", "bits"), [("linear", 0), ("lrt", 0), ("lrt", 3), ("or", 0)])
@pytest.mark.parametrize("job", ROW_JOBS)
def test_rows(race_released, job, rule, bits):
    function, net = ROW_JOBS[job]
    quantizer = f"ff.ThresholdQuantizer.fitted(net, {bits})" if bits else None
    statement = f"net = {net}; ff.{function}(net, {rule!r}, {quantizer}, 1e-3, threads=1)"
    race_released(statement, ROWS, 5, rounds=3, warm=False)
