"""The exact engine and importance sampling. Times are for all cores."""

from functools import partial

import numpy as np
import pytest
from measure import timed
from scipy import stats

import fastfuse as ff

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")

NET = ff.Network.random(20, rng=1)
QUANTIZERS = {"none": None, "additive": ff.AdditiveNoise(3), "uniform": ff.UniformQuantizer(3, 1.5)}
EACH_QUANTIZER = pytest.mark.parametrize("quantizer", QUANTIZERS.values(), ids=QUANTIZERS)
PFAS = [0.1, 1e-3, 1e-6, 1e-9, 1e-12]


def spread(result):
    return max(high / low - 1 for low, high in (result.pfa_interval, result.pd_interval))


@EACH_QUANTIZER
def test_exact_twenty_sensors(record, quantizer):
    runs = [
        timed(partial(ff.analyze, NET, rule, quantizer, pfa)) for rule in ff.RULES for pfa in PFAS
    ]
    seconds, widest = [run[1] for run in runs], max(spread(run[0]) for run in runs)
    figure = f"{np.median(seconds):.2f} s (worst {max(seconds):.2f}), bounds {widest:.1%} apart"
    record(max(seconds), figure, "1 s, 2%", max(seconds) < 1 and widest <= 0.02)


def test_exact_error(record):
    result = ff.analyze(ff.Network(1, 0.14, sensors=20), "linear-equal", pfa=PFAS)
    truth = stats.chi2.sf(result.threshold, 200), stats.ncx2.sf(result.threshold, 200, 28)
    error = np.abs(np.divide([result.pfa, result.pd], truth) - 1).max()
    record(error, f"{error:.1e} from the closed form", "1e-3", error < 1e-3)


@EACH_QUANTIZER
def test_exact_thousand_sensors(record, quantizer):
    detector = ff.Network.random(1000, snr_db=-15, rng=1), "optimal", quantizer
    seconds = timed(partial(ff.analyze, *detector, 1e-3))[1]
    rarest = timed(partial(ff.analyze, *detector, 1e-12))[1]
    record(
        seconds,
        f"{seconds:.1f} s at Pfa 1e-3, {rarest:.1f} s at 1e-12",
        "10 s",
        max(seconds, rarest) < 10,
    )


@pytest.mark.parametrize("quantizer", [None, QUANTIZERS["uniform"]], ids=["none", "uniform"])
@pytest.mark.parametrize("rule", ["optimal", "linear", "lrt"])
def test_importance(record, rule, quantizer):
    sample = partial(ff.simulate, NET, rule, quantizer, method="importance")
    seconds = timed(partial(sample, pfa=1e-9, rtol=0.02, trials=1e8, rng=1))[1]
    exact = ff.analyze(NET, rule, quantizer, 1e-9)
    runs = [sample(threshold=exact.threshold, trials=2e4, rng=seed) for seed in range(200)]
    covered = np.mean([run.pfa_interval[0] <= exact.pfa <= run.pfa_interval[1] for run in runs])
    figure = f"±2% in {seconds:.2f} s, {covered:.1%} of 200 cover"
    record(seconds, figure, "5 s, 90%", seconds < 5 and covered >= 0.9)
