"""Fading, noise, links, edges and votes refuse what they cannot use, and name it."""

import numpy as np
import pytest
from scipy import stats

import fastfuse as ff

NET = ff.Network(1, 0.5, sensors=3)
PLACES = [[0, 0], [1, 0], [0, 1]]
EDGE = ff.ThresholdQuantizer([12])

CASES = {
    "m must be between 0.5 and": lambda: ff.Nakagami(0.4),
    "m must be .*sensor 1 has nan": lambda: ff.Nakagami([1, np.nan]),
    "m must be one number with shared": lambda: ff.Nakagami([1, 2], shared=True),
    "m of Nakagami must be for each of the 3": lambda: NET.replace(fading=ff.Nakagami([1, 2])),
    "k must be between 0 and": lambda: ff.Rice(-1),
    "sigma_db must be between 0 and 20": lambda: ff.Shadowing(-3),
    "case must be between 0 and 4": lambda: ff.Swerling(5),
    "case must be whole": lambda: ff.Swerling(1.5),
    "shared must be true or false": lambda: ff.Rayleigh(shared="yes"),
    "distribution must never be negative": lambda: ff.Fading(stats.norm(5)),
    "distribution must have a mean": lambda: ff.Fading(stats.pareto(0.5)),
    "distribution must be a frozen": lambda: ff.Fading(stats.expon),
    "distribution must have valid": lambda: ff.Fading(stats.gamma(-1)),
    r"gains must have shape \(rows, sensors\)": lambda: ff.Ensemble([1, 2, 3]),
    "gains must be .*row 1, column 0 has -2": lambda: ff.Ensemble([[1, 1], [-2, 1]]),
    "gains must be a real": lambda: ff.Ensemble([[1j, 1]]),
    "gains of Ensemble .* 3 sensors; got 5": lambda: NET.replace(
        fading=ff.Ensemble(np.ones((3, 5)))
    ),
    "gains may give at most 100,000 rows": lambda: ff.Ensemble(np.ones((100_001, 1))),
    "fading may give at most": lambda: NET.replace(fading=[ff.Ensemble(np.ones((400, 3)))] * 2),
    "positions must have shape": lambda: ff.PathLoss([[0], [1]], [0]),
    "source must have shape": lambda: ff.PathLoss(PLACES, [0, 0, 0]),
    "exponent must be between": lambda: ff.PathLoss(PLACES, [0, 0], exponent=-2),
    "reference must be positive": lambda: ff.PathLoss(PLACES, [0, 0], reference=0),
    "fading must be a value such as": lambda: NET.replace(fading=ff.Rayleigh),
    "did you mean 'gaussian'": lambda: NET.replace(signal="gauss"),
    "The noise power is noise_var": lambda: NET.replace(noise=0.1),
    "db must be between 0 and 30": lambda: ff.UncertainNoise(-1),
    "samples of the noise estimate must be between 1": lambda: ff.EstimatedNoise(0),
    "assumed must have the network's sensors, 3; got 1": lambda: ff.analyze(
        NET, assumed=ff.Network(1, 1)
    ),
    "assumed must have the network's samples": lambda: ff.simulate(
        NET, assumed=NET.replace(samples=5)
    ),
    "assumed must be a Network": lambda: ff.sweep(NET, assumed="net.toml"),
    "edges must rise; got 2 after 2": lambda: ff.ThresholdQuantizer([1, 2, 2]),
    "edges of sensor 1 must rise": lambda: ff.ThresholdQuantizer([[1], [3, 2]]),
    "levels must have 3 entries": lambda: ff.ThresholdQuantizer([1, 2], [0, 1]),
    "each of the 3 sensors; got 2 lists": lambda: ff.analyze(
        NET, "lrt", ff.ThresholdQuantizer([[1], [2]])
    ),
    "ThresholdQuantizer needs levels": lambda: ff.analyze(NET, "linear", EDGE),
    "local_pfa must be strictly between": lambda: ff.ThresholdQuantizer.from_pfa(NET, 1),
    "bits must be between 0 and 12": lambda: ff.ThresholdQuantizer.fitted(NET, 13),
    "fitted quantizer needs the sensors' SNR": lambda: ff.ThresholdQuantizer.fitted(
        ff.Network(1), 2
    ),
    "k must be between 1 and": lambda: ff.Vote(0),
    "k must be a whole number": lambda: ff.Vote(1.5),
    "the network's 3 sensors; got 4": lambda: ff.analyze(NET, ff.Vote(4)),
    "takes no quantizer": lambda: ff.analyze(NET, "or", EDGE),
    "bit_error must be between 0 and 1": lambda: NET.replace(bit_error=1.1),
    "loss must be between 0 and 1; sensor 2": lambda: NET.replace(loss=[0, 1, -0.1]),
    "bit_error": lambda: ff.analyze(NET.replace(bit_error=0.1), "linear"),
    # 1 − 0.9³
    "floor of 0.271": lambda: ff.analyze(NET.replace(bit_error=0.1), "or", pfa=0.1),
    "give pfa in place of threshold": lambda: ff.analyze(NET, threshold=1, randomize=True),
}


@pytest.mark.parametrize("message", CASES)
def test_an_error_names_the_cause(message):
    with pytest.raises(ff.InputError, match=message):
        CASES[message]()
