"""The data of the paper's six figures: its formula, and the truth under three models."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import fastfuse as ff
from fastfuse.io.results import Row
from fastfuse.model.changes import with_mean_snr, with_sensors
from fastfuse.model.channel import Channels
from fastfuse.model.network import known_snr

RULES = ff.RULES[:6]
MODELS = {
    "formula": "Paper's formula",
    "additive": "True, with the paper's additive noise",
    "real": "True, with a real quantizer on [0, 2B]",
    "fitted": "True, with a real quantizer fitted to each sensor",
}
SNR_DB, PFA, SAMPLES, HALF_RANGE, AMPLITUDE, BUDGET = -8.5, 0.1, 10, 0.5, 0.1, 20
POWER, POWERS = 2.0, (0.5, 2.0, 8.0, 32.0)  # for each sensor; the paper gives none

_LENGTHS = 5, 10, 20, 40, 70, 100
_MOST_SENSORS = 60


@dataclass(frozen=True)
class Figure:
    """Rows of Pd against the column `x`, with a line for each value of the column `line`."""

    title: str
    assumed: str
    x: str
    line: str
    rows: list[Row]


@dataclass(frozen=True)
class Experiments:
    """One random network, of which each figure takes the first M sensors."""

    seed: int
    trials: float
    threads: int | None

    def network(self, sensors: int, snr_db: float = SNR_DB, samples: int = SAMPLES) -> ff.Network:
        """The signal's amplitude is fixed, so the noise sets the SNR."""
        drawn = ff.Network.random(_MOST_SENSORS, rng=self.seed)
        net = with_mean_snr(with_sensors(drawn, None, sensors)[0], snr_db)
        return net.replace(noise_var=AMPLITUDE**2 / known_snr(net, "a figure"), samples=samples)

    def _rows(
        self,
        point: Row,
        net: ff.Network,
        rule: str,
        pfa: ArrayLike = PFA,
        power: float = POWER,
        half_range: float = HALF_RANGE,
    ) -> Iterator[Row]:
        bits = Channels(net).capacity(np.array(power))
        mean, deviation = net.samples * net.noise_var, np.sqrt(2 * net.samples) * net.noise_var
        additive = ff.AdditiveNoise(bits, half_range)
        quantizers: dict[str, ff.AdditiveNoise | ff.UniformQuantizer] = {
            "additive": additive,
            "real": ff.UniformQuantizer(np.floor(bits), half_range),
            "fitted": ff.UniformQuantizer(np.floor(bits), 2.5 * deviation, mean - 2 * deviation),
        }
        results = {"formula": ff.analyze(net, rule, additive, pfa, "gaussian")}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the quantizer saturates")  # which the figures show
            for model, quantizer in quantizers.items():
                heard = isinstance(quantizer, ff.AdditiveNoise) or np.any(quantizer.bits)
                if heard:
                    run = self.trials, self.seed, self.threads
                    discrete = isinstance(quantizer, ff.UniformQuantizer)
                    results[model] = ff.simulate(
                        net, rule, quantizer, pfa, *run, randomize=discrete
                    )
        for model, result in results.items():
            for asked, reached, pd in np.broadcast(pfa, result.pfa, result.pd):
                rates = {"requested_pfa": float(asked), "pfa": float(reached), "pd": float(pd)}
                yield point | {"rule": rule, "model": model} | rates

    def _by_rule(
        self, title: str, x: str, values: Iterable[float], network: Callable[[int], ff.Network]
    ) -> Figure:
        rows = [
            row
            for v in values
            for rule in RULES
            for row in self._rows({x: v}, network(int(v)), rule)
        ]
        return Figure(title, self._assumed(f"power {POWER:g} a sensor"), x, "rule", rows)

    def _assumed(self, more: str, exact: bool = False) -> str:
        simulated = (
            f"from {self.trials:,.0f} trials.\nWith a real quantizer the test is randomised, so "
            "that it meets the Pfa exactly"
        )
        return (
            f"Assumed: SNRs log-uniform over 10 dB, Rayleigh gains (seed {self.seed}), {more}. "
            f"True values are {'exact' if exact else simulated}."
        )

    def curves(self) -> Iterator[Figure]:
        """Figures 1 to 5."""
        roc = np.r_[0.005, 0.01, 0.02, np.arange(1, 20) / 20, 0.99]
        rows = [row for rule in RULES for row in self._rows({}, self.network(10), rule, roc)]
        assumed = self._assumed(f"power {POWER:g} a sensor")
        yield Figure("ROC of the six rules, M = 10", assumed, "requested_pfa", "rule", rows)
        yield self._by_rule(
            "Pd against N, M = 20", "samples", _LENGTHS, lambda n: self.network(20, samples=n)
        )
        yield self._by_rule(
            "Pd against M", "sensors", (5, 10, 20, 30, 45, _MOST_SENSORS), self.network
        )
        yield self._by_rule(
            "Pd against mean SNR, M = 20",
            "snr_db",
            range(-14, 0, 2),
            lambda db: self.network(20, db),
        )
        rows = [
            row
            for power in POWERS
            for n in (*_LENGTHS, 150)
            for row in self._rows(
                {"samples": n, "power": power},
                self.network(10, samples=n),
                "optimal",
                PFA,
                power,
                1,
            )
        ]
        title = "Pd against N for several powers, rule optimal, M = 10, B = 1"
        yield Figure(title, self._assumed("these powers"), "samples", "power", rows)

    def allocation(self) -> Figure:
        """Figure 6, with a row for each sensor."""
        net = self.network(12)
        best = ff.design(net, BUDGET, threads=self.threads)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the quantizer saturates")
            paper = ff.allocate(net, BUDGET)
            true = ff.analyze(net, "optimal", paper.quantizer, threads=self.threads)
        columns = {"sensor": np.arange(net.sensors), "gain": net.gain, "snr_db": net.snr_db}
        columns |= {"paper_power": paper.power, "paper_bits": paper.bits}
        columns |= {"design_power": best.power, "design_bits": best.bits}
        rates = {
            "paper_model_pd": paper.model_pd,
            "paper_true_pd": true.pd,
            "design_pd": best.performance.pd,
        }
        lists = {name: np.asarray(column).tolist() for name, column in columns.items()}
        rows = [
            {name: column[i] for name, column in lists.items()} | rates for i in range(net.sensors)
        ]
        assumed = self._assumed("M = 12", exact=True)
        return Figure(f"Power and bits for a budget of {BUDGET}", assumed, "sensor", "", rows)
