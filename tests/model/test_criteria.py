"""A criterion is a small class that serves the ROC of any engine."""

from dataclasses import replace

import naive
import numpy as np
import pytest

import fastfuse as ff
from fastfuse._ext.sampler import Stop
from fastfuse.analysis.exact import ExactRoc
from fastfuse.analysis.lone import Lone
from fastfuse.analysis.solver import Crossing
from fastfuse.laws.compile import compile_system
from fastfuse.model.criteria import Criterion, FixedPfa, criterion_of
from fastfuse.model.roc import Under
from fastfuse.simulation.grid import Tally
from fastfuse.simulation.planning import plan_for
from fastfuse.simulation.rates import roc_of

NET, QUANTIZER, TRIALS = ff.Network(1, [0.9, 0.5, 0.7]), ff.UniformQuantizer(2, 14), 10**6


class FixedPd(Criterion):
    """The randomised test that detects at each rate."""

    argument = "pd"

    def choose(self, roc):
        return self.meeting(roc, Under.SIGNAL)


class LeastError(Criterion):
    """For one prior of H1, the best of the tests along the ROC."""

    argument = "prior"

    def choose(self, roc):
        tests = FixedPfa(np.linspace(0.002, 0.9, 450), (450,)).choose(roc)
        pfa, pd = (roc.above(under, tests.cut) for under in (Under.NULL, Under.SIGNAL))
        best = [np.argmin((1 - self.values) * pfa + self.values * (1 - pd))]
        return replace(tests, **{k: v[best] for k, v in vars(tests).items() if np.size(v) > 1})


@pytest.fixture(params=["exact", "auto"])
def roc(request):
    system = compile_system(NET, "lrt", QUANTIZER)
    if request.param == "exact":
        return ExactRoc(system)
    plan = plan_for(system, criterion_of(0.1, None, True), "auto")
    return roc_of(Tally(plan.grid, plan.count(1, 0, TRIALS, Stop()), 0, TRIALS), "auto", 1)


def enumerated_roc():
    values, *masses = naive.enumerate_codes(NET, "lrt", QUANTIZER)
    return [np.r_[0, np.cumsum(mass[np.argsort(-values)])] for mass in masses]


def allowed(roc):
    """Six deviations of a count, or rounding."""
    return 6 * 0.5 / np.sqrt(roc.trials) if roc.trials else 1e-9


def test_a_fixed_pd(roc):
    pfa, pd = enumerated_roc()
    found = FixedPd(np.array([0.8]), (), randomize=True).answer(roc)
    assert found.pd == pytest.approx(0.8)
    assert found.pfa == pytest.approx(np.interp(0.8, pd, pfa), abs=allowed(roc))


def test_the_least_error(roc):
    pfa, pd = enumerated_roc()
    found = LeastError(np.array([0.3]), ()).answer(roc)
    least = np.min(0.7 * pfa + 0.3 * (1 - pd))
    assert 0.7 * found.pfa + 0.3 * found.pmiss == pytest.approx(least, abs=allowed(roc))


def test_a_constant_statistic_is_all_tie():
    net = ff.Network(1, 1, sensors=4, bit_error=1e-9)
    found = ff.analyze(net, "lrt", ff.ThresholdQuantizer([3000]), 0.1, randomize=True)
    assert (found.tie, found.pfa, found.pd) == pytest.approx((0.1, 0.1, 0.1))


def test_values_that_the_designer_overlooks_lie_above_the_threshold():
    """Every engine then takes the same test. A lost report puts S between the assumed values."""
    net, quantizer = ff.Network(1, 1, sensors=2, loss=0.5), ff.UniformQuantizer(1, 20)
    options = {"assumed": net.replace(loss=0), "randomize": True}
    exact = ff.analyze(net, "linear-equal", quantizer, 0.5, **options)
    simulated = ff.simulate(net, "linear-equal", quantizer, 0.5, rng=1, **options)
    assert (simulated.pfa, simulated.pd) == pytest.approx((exact.pfa, exact.pd), abs=0.005)


def test_an_atom_beside_a_density_is_randomised():
    net = ff.Network(1, 1, sensors=2, loss=0.9)  # nothing arrives in 81% of the trials
    found = ff.analyze(net, "linear-equal", None, 0.3, randomize=True)
    assert (found.tie, found.pfa, found.pd) == pytest.approx((0.11 / 0.81, 0.3, 0.3), rel=1e-3)


def test_a_threshold_that_misses_its_pfa_gets_a_warning(monkeypatch):
    monkeypatch.setattr(Lone, "crossing", lambda self, rates, _: Crossing(*np.ones((2, 1))))
    with pytest.warns(ff.FastfuseWarning, match="no threshold was found for pfa=0.01"):
        result = ff.analyze(ff.Network(1, 1, sensors=1), "linear-equal", pfa=0.01)
    assert result.pfa > 0.99
