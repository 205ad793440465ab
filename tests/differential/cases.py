"""Random scenarios that aim at the edges. A new kind of stage is one line in a table.

Every entry gives Python source, and a case is that source evaluated, so it can be pasted as it
prints. An entry that is listed twice is chosen twice as often.
"""

import numpy as np
from numba import njit
from scipy import stats

import fastfuse as ff

STRONGEST = 1e5  # of N·ξ. The twin's series for one tail has about as many terms.
FEW = 3  # sensors, in a network with fading or unknown noise
PFAS = [1e-12, 1e-6, 1e-3, 0.01, 0.01, 0.1, 0.1, 0.1, 0.3, 0.5, 0.9, 0.999, 0.99999]


@njit
def largest(reports):
    """A user's rule."""
    return reports.max()


class Case:
    """Named values, with the source of each."""

    def __init__(self, **sources):
        self.sources = {}
        self.define(**sources)

    def define(self, **sources):
        for name, source in sources.items():
            self.sources[name] = source
            names = {"ff": ff, "stats": stats, "largest": largest}
            setattr(self, name, eval(str(source), names | vars(self)))

    def __repr__(self):
        return "\n".join(f"{name} = {source}" for name, source in self.sources.items())


def short(values):
    """Four digits, to keep the source readable."""
    return [short(value) for value in values] if np.ndim(values) else float(f"{values:.4g}")


class Dice:
    """The random choices for one case, of `m` sensors."""

    def __init__(self, seed):
        self.rng, self.case = np.random.default_rng(seed), Case()
        self.steady = seed % 2 == 0
        self.m = self.pick(1, 2, 3, 3, 4, 5) if self.steady else self.pick(1, 1, 2, 2, 2, 3, 3, 12)
        self.alike = self.pick(True, False)  # Equal sensors make values of S tie.

    def pick(self, *options):
        option = options[self.rng.integers(len(options))]
        return option(self) if callable(option) else option

    def uniform(self, low, high, *shape):
        return short(self.rng.uniform(low, high, shape or None))

    def each(self, low, high):
        return self.uniform(low, high) if self.alike else self.uniform(low, high, self.m)

    def bits(self, *options):
        """For all sensors or for each, of which any but the first may be censored."""
        first = self.pick(*options)
        return first if self.alike else [first, *(self.pick(0, *options) for _ in range(1, self.m))]

    def energy(self):
        """An energy in the bulk of one law, in its far tail, or far from both."""
        net = self.case.net
        noise, snr = net.samples * net.noise_var[0], net.snr[0]
        spread = np.sqrt(2 / net.samples) * self.pick(1, 1, 4) * self.rng.normal()
        place = self.pick(1, 1, 1, 1 + snr / 2, 1 + snr, 1 + snr, 3 + 2 * snr, 0.2)
        return short(noise * place * np.exp(np.clip(spread, -3, 1)))

    def edges(self):
        return sorted({self.energy() for _ in range(self.pick(1, 1, 2, 3, 4, 6))})

    def uniform_quantizer(self, *bits):
        ends = self.energy(), self.energy()
        low = self.pick(0, 0, min(ends), -min(ends))
        half_range = short((max(ends) - low) * self.pick(0.5, 1) or low)
        return f"ff.UniformQuantizer({self.bits(*bits)}, {half_range}, {low})"

    def listed_quantizer(self):
        """Levels that need not rise, and sensors that may have no edge."""
        edges = [self.edges()]
        edges += [edges[0] if self.alike else self.pick([], Dice.edges) for _ in range(1, self.m)]
        levels = [self.energy() * self.pick(1, 1, 1, -1) for _ in range(7)]
        levels = self.pick(levels, sorted(levels))
        return f"ff.ThresholdQuantizer({edges}, {[levels[: len(own) + 1] for own in edges]})"


# The argument lists of the random gains are left open, for `shared`.
RANDOM_GAINS = [
    "ff.Rayleigh(",
    lambda d: f"ff.Nakagami({d.pick(0.5, 0.8, 3, 50)}, ",
    lambda d: f"ff.Rice({d.pick(0, 2, 30)}, ",
    lambda d: f"ff.Shadowing({d.pick(1, 4, 8)}, ",
    lambda d: f"ff.Swerling({d.pick(0, 1, 2, 3, 4)}, ",
    lambda d: f"ff.Fading(stats.{d.pick('weibull_min(1.5)', 'uniform(0.2, 2)', 'lomax(3)')}, ",
    lambda d: f"ff.Fading(stats.binom(5, 0.4, loc={d.pick(0, 0.1, 0.3, 1)}), ",
    lambda d: f"ff.Fading(stats.poisson(1.5, loc={d.uniform(0, 1)}), ",
]
ROW_GAINS = [
    lambda d: f"ff.Ensemble({d.uniform(0, 2, d.pick(1, 2, 4), d.m)})",
    lambda d: f"ff.PathLoss({d.uniform(0, 4, d.m, 2)}, {d.uniform(0, 4, d.pick(1, 3), 2)}, 3)",
]


def own_gain(d):
    return d.pick(*RANDOM_GAINS).removesuffix(", ") + ")"


def shared_gain(d):
    return d.pick(*RANDOM_GAINS) + "shared=True)"


def product(d):
    return f"({own_gain(d)}, {d.pick(own_gain, shared_gain, *ROW_GAINS)})"


FADINGS = [None, None, None, own_gain, own_gain, own_gain, shared_gain, product, *ROW_GAINS]
STEADY_NOISES = [*[None] * 6, lambda d: f"ff.UncertainNoise({d.each(0, 2)}, worst_case=True)"]
NOISES = [
    *STEADY_NOISES,
    *[lambda d: f"ff.UncertainNoise({d.each(0.1, 3)})"] * 2,
    *[lambda d: f"ff.EstimatedNoise({d.pick(2, 12, 200)})"] * 2,
]
COARSE_QUANTIZERS = [
    lambda d: d.uniform_quantizer(1),
    lambda d: d.uniform_quantizer(1, 2, 3),
    lambda d: f"ff.ThresholdQuantizer.from_pfa(net, {d.pick(1e-30, 1e-6, 0.01, 0.1, 0.5, 0.99)})",
    lambda d: f"ff.ThresholdQuantizer.fitted(net, {d.bits(1, 2, 3)})",
    lambda d: f"ff.ThresholdQuantizer({d.edges()})",
    Dice.listed_quantizer,
]
QUANTIZERS = [
    *COARSE_QUANTIZERS,
    *[None] * 3,
    lambda d: d.uniform_quantizer(4, 5 if d.case.net.fading else 10),
    lambda d: f"ff.AdditiveNoise({d.each(0, 6)}, {d.energy()})",
]
BIT_ERRORS = [0, 0, 0, 0, 1e-9, 1e-3, lambda d: d.each(0, 0.3)]
LOSSES = [0, 0, 0, 0, 1e-6, 0.9, lambda d: d.each(0, 0.5)]
VOTES = ["'or'", "'and'", "'majority'", lambda d: f"ff.Vote({d.rng.integers(d.m) + 1})"]
RULES_ON_CODES = ["'linear-equal'", "'lrt'"] * 3 + ["largest"]
RULES = [*map(repr, ff.RULES), "'lrt'", "largest"]
BELIEFS = [
    *[None] * 12,
    lambda d: f"net.replace(snr={d.each(0.1, 3)})",
    lambda d: f"net.replace(noise_var=net.noise_var * {d.uniform(0.8, 1.25)})",
    "net.replace(fading=None, noise=None)",
    "net.replace(bit_error=0, loss=0)",
]


def network(d):
    samples = d.pick(1, 2, 5, 10, 10, 100, 1000, 4000)
    snr_db = d.pick(lambda d: d.uniform(-15, 5), lambda d: d.uniform(0, 25))
    snr = min(10 ** (snr_db / 10), STRONGEST / samples) * np.array(d.each(0.3, 1))
    if not d.alike and d.m > 1:
        snr[-1] *= d.pick(1, 1, 1, 1e-3, 0)
    noise_var = d.pick(1, 1, 1e-9, 1e4) * np.array(d.each(0.8, 1.25))
    # Fading and unknown noise each cost a quadrature for every sensor, and together they nest.
    few = not d.steady and d.m <= FEW
    fading = d.pick(*FADINGS) if few else None
    noise = d.pick(*NOISES if few and (d.m == 1 or not fading) else STEADY_NOISES)
    return (
        f"ff.Network({short(noise_var)}, {short(snr)}, {samples}, sensors={d.m}, "
        f"complex_samples={d.pick(False, True)}, signal={d.pick('fixed', 'gaussian')!r}, "
        f"fading={fading}, noise={noise}, loss={d.pick(*LOSSES)}"
    )


def random_case(seed):
    """An even seed gives a small steady network whose reports take a few values."""
    d = Dice(seed)
    case, opened, voting = d.case, network(d), d.rng.random() < 0.12
    case.define(net=opened + ")")
    # Unquantized reports are slow under nested quadratures, so they are rarer there.
    nested = "shared" in opened or (case.net.fading and case.net.noise)
    others = QUANTIZERS + 5 * COARSE_QUANTIZERS if nested else QUANTIZERS
    quantizer = None if voting else d.pick(*COARSE_QUANTIZERS if d.steady else others)
    if voting or (quantizer and "Additive" not in quantizer):
        case.define(net=f"{opened}, bit_error={d.pick(*BIT_ERRORS)})")
    case.define(quantizer=quantizer, assumed=d.pick(*BELIEFS))
    codes = getattr(case.quantizer, "levels", ()) is None
    case.define(rule=d.pick(*VOTES if voting else RULES_ON_CODES if codes else RULES))
    pfa = d.pick(*PFAS) if d.rng.random() < 0.85 else [d.pick(*PFAS), d.pick(*PFAS)]
    case.define(request=d.pick(*[{"pfa": pfa}] * 2, {"pfa": pfa, "randomize": True}))
    return case
