"""Ordinary questions for `analyze`, drawn from all that the model offers.

A question is Python source that ends by setting `result`, so that a release can answer it too.
"""

import numpy as np

COUNT = 200


class _Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng([20, seed])
        self.sensors = self.whole(1, 50)

    def pick(self, *options):
        option = options[self.rng.integers(len(options))]
        return option(self) if callable(option) else option

    def whole(self, low, high):
        """Evenly on a logarithmic scale."""
        return round(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def number(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def gain(self, last=""):
        return self.pick(
            f"ff.Rayleigh({last})",
            f"ff.Rayleigh({last})",
            f"ff.Nakagami({self.number(0.5, 6)}, {last})",
            f"ff.Rice({self.number(0, 12)}, {last})",
            f"ff.Shadowing({self.number(2, 10)}, {last})",
            f"ff.Swerling({self.pick(1, 2, 3, 4)}, {last})",
            f"ff.Fading(stats.weibull_min({self.number(1, 3)}), {last})",
        )

    def shared_gain(self):
        return self.gain("shared=True")

    def rows(self):
        count, places = self.whole(2, 100), f"rng.uniform(0, 10, ({self.sensors}, 2))"
        return self.pick(
            f"ff.Ensemble(rng.exponential(size=({count}, {self.sensors})))",
            f"ff.PathLoss({places}, rng.uniform(0, 10, ({count}, 2)), reference=4)",
        )

    def product(self):
        return (
            f"({self.gain()}, {self.pick(_Dice.gain, _Dice.gain, _Dice.shared_gain, _Dice.rows)})"
        )


def question(seed, threshold=None, cells=None):
    """The mean SNR is near that at which the detector starts to work.

    With a `threshold`, it asks for the rates there instead of for those at its Pfa. `cells`, a
    pair of lists of edges and levels, takes the place of a fitted quantizer.
    """
    d = _Dice(seed)
    samples, pfa = d.whole(1, 10**4), float(f"{10 ** d.rng.uniform(-9, np.log10(0.3)):.2g}")
    needed = 10 * np.log10(np.sqrt(-4 * np.log(pfa) / (samples * d.sensors)))
    own = [_Dice.gain] * 4
    fading = d.pick(None, None, None, *own, _Dice.product, _Dice.shared_gain, _Dice.rows)
    noise = d.pick(
        *[None] * 5,
        f"ff.UncertainNoise({d.number(0.1, 2)})",
        f"ff.UncertainNoise({d.number(0.1, 2)}, worst_case=True)",
        f"ff.EstimatedNoise({d.whole(8, 1000)})",
    )
    quantizer = d.pick(
        *[None] * 3,
        f"ff.ThresholdQuantizer.fitted(net, {d.pick(1, 2, 3, 4)})",
        f"ff.ThresholdQuantizer.from_pfa(net, {d.pick(0.1, 0.01)})",
        f"ff.UniformQuantizer({d.pick(2, 3, 4, 6, 8)}, half_range, low)",
        f"ff.AdditiveNoise({d.pick(2, 4, 6)}, half_range)",
    )
    rules = ["lrt", "lrt", "linear", "linear-equal", "optimal"]
    rule = d.pick(*rules, *(["or", "and", "majority"] if quantizer is None else []))
    if "from_pfa" in str(quantizer):  # its reports are codes, which have no weights
        rule = d.pick("lrt", "linear-equal")
    is_vote, has_codes = rule not in rules, quantizer and "Additive" not in quantizer
    bit_error = d.pick(0, 0, 0, 1e-3) if has_codes else 0
    loss = d.pick(0, 0, 0, 0, 0.1) if not is_vote else 0
    assumed = d.pick(*[None] * 6, "net.replace(noise=None, fading=None)")
    form = d.pick(True, False), d.number(-4, 6), d.pick("fixed", "fixed", "gaussian")
    asked = f"{pfa}, randomize={d.pick(False, False, False, True)}"
    asked = asked if threshold is None else f"threshold={float(threshold)!r}"
    if cells and "fitted" in quantizer:
        quantizer = f"ff.ThresholdQuantizer(*{cells!r})"
    return f"""
from scipy import stats
rng = np.random.default_rng({seed})
net = ff.Network(
    rng.uniform(0.7, 1.4, {d.sensors}), samples={samples}, complex_samples={form[0]},
    snr_db={needed + form[1]:.1f} + rng.uniform(-3, 3, {d.sensors}),
    signal={form[2]!r}, fading={fading}, noise={noise},
    bit_error={bit_error}, loss={loss},
)
mean, deviation = {samples} * net.noise_var, np.sqrt(2 * {samples}) * net.noise_var
low = np.maximum(mean - 2 * deviation, 0)
half_range = (mean * (1 + net.snr) + 4 * deviation - low) / 2
quantizer = {quantizer}
result = ff.analyze(net, {rule!r}, quantizer, {asked}, threads=1, assumed={assumed})
"""
