"""What a test's rates truly are, from docs/model.md. Every answer is a pair of bounds."""

import warnings
from functools import cache, reduce

import naive
import numpy as np
from scipy import special, stats

import fastfuse as ff

RISK = 1e-9  # that one bound on a count is wrong. A case rests on a hundred at most.
DRAWS = 20_000
MOST_VALUES, MOST_CODES = 100_000, 32  # that are listed: of S, and of one sensor
ACCURACY = 1e-7  # of a listed rate, whose logarithm is a difference of numbers up to 1e7
BLUR = 1e-9  # of S, relatively: the documented accuracy of a fitted `lrt` term
ROUNDING = 1e-13  # Values of S this close, relatively, count as one for every engine.


class UnknownError(Exception):
    """The twin cannot work out this `lrt` term."""


def binomial_bounds(count, trials):
    """Clopper and Pearson's, for a count that need not be whole."""
    low = special.betaincinv(count, trials - count + 1, RISK)
    high = special.betainccinv(count + 1, trials - count, RISK)
    return np.where(count > 0, low, 0), np.where(count < trials, high, 1)


def gamma(shape):
    return stats.gamma(shape, scale=1 / shape) if shape else np.ones((1, 1))


def path_loss(kind):
    distance = np.linalg.norm(np.atleast_2d(kind.source)[:, None] - kind.positions, axis=2)
    return (np.maximum(distance, kind.reference) / kind.reference) ** -kind.exponent


# For energies of n degrees of freedom: the law of the gain, or its equally likely rows.
GAINS = {
    ff.Rayleigh: lambda kind, n: gamma(1),
    ff.Nakagami: lambda kind, n: gamma(kind.m),
    ff.Rice: lambda kind, n: stats.ncx2(2, 2 * kind.k, scale=1 / (2 * kind.k + 2)),
    ff.Shadowing: lambda kind, n: stats.lognorm(kind.sigma_db * np.log(10) / 10),
    ff.Swerling: lambda kind, n: gamma([0, 1, n / 2, 2, n][kind.case]),
    ff.Fading: lambda kind, n: kind.distribution,
    ff.Ensemble: lambda kind, n: kind.gains,
    ff.PathLoss: lambda kind, n: path_loss(kind),
}


def factors(net):
    kinds = net.fading if isinstance(net.fading, tuple) else [net.fading]
    return [(kind, GAINS[type(kind)](kind, naive.real(net)[0])) for kind in kinds if kind]


def draw_gain(net, kind, law, rng):
    if isinstance(law, np.ndarray):
        return law[rng.integers(len(law), size=DRAWS)]
    shape = DRAWS, 1 if kind.shared else len(net)
    if hasattr(law.dist, "pmf"):  # SciPy's `rvs` would round a shifted discrete law.
        values = np.arange(law.ppf(1 - RISK) + 1) + law.support()[0]
        return values[np.searchsorted(law.cdf(values + 0.5), rng.random(shape))]
    return law.rvs(shape, random_state=rng)


def is_steady(net):
    return not net.fading and (net.noise is None or getattr(net.noise, "worst_case", False))


def chi_square(net, snr, noise_db):
    """The degrees of freedom, noncentrality and scale of the energies."""
    (n, unit), power = naive.real(net), 10 ** (noise_db / 10)
    if net.signal == "gaussian":
        return n, 0 * snr, unit * (power + snr)
    return n, n * snr / power, unit * power


def steady_energy(net, hypothesis, nominal=False):
    worst = net.noise.db * (1 - 2 * hypothesis) if net.noise and not nominal else 0
    return chi_square(net, hypothesis * net.snr, worst)


def draw_energies(net, hypothesis, rng):
    shape, snr, noise_db = (DRAWS, len(net)), hypothesis * net.snr, 0
    for kind, law in factors(net) * hypothesis:
        snr = snr * draw_gain(net, kind, law, rng)
    if isinstance(net.noise, ff.UncertainNoise):
        side = 1 - 2 * hypothesis if net.noise.worst_case else rng.uniform(-1, 1, shape)
        noise_db = net.noise.db * side
    n, noncentrality, scale = chi_square(net, snr, noise_db)
    energies = scale * rng.noncentral_chisquare(n, noncentrality, shape)
    if isinstance(net.noise, ff.EstimatedNoise):
        further = net.noise.samples * (1 + net.complex_samples)
        energies /= rng.chisquare(further, shape) / further
    return energies


def cells(net, quantizer):
    """Each sensor's edges and levels, or None where reports are not codes."""
    if isinstance(quantizer, ff.UniformQuantizer):
        rows = np.broadcast(quantizer.bits, quantizer.low, naive.step(net, quantizer))
        grids = [low + step * np.arange(0.5, 2**bits, 0.5) for bits, low, step in rows]
        return [(grid[1::2], grid[::2]) for grid in grids]
    if isinstance(quantizer, ff.ThresholdQuantizer):
        edges, levels = (
            lists if isinstance(lists, tuple) else [lists] * len(net)
            for lists in (quantizer.edges, quantizer.levels)
        )
        pairs = zip(edges, levels, strict=True)
        return [(own, np.arange(own.size + 1.0) if to is None else to) for own, to in pairs]
    return None


known_log_cells = cache(naive.log_cells)


def log_arriving(net, hypothesis, i, edges, nominal=False):
    """ln P of each code of sensor i after its flips, in a steady network."""
    n, noncentrality, scale = steady_energy(net, hypothesis, nominal)
    sent = known_log_cells(n, noncentrality[i], tuple(edges / scale[i]))
    bits, error, got = edges.size.bit_length(), net.bit_error[i], np.full(sent.size, -np.inf)
    for pattern in range(2**bits):
        flips = pattern.bit_count()
        chance = special.xlogy(flips, error) + special.xlog1py(bits - flips, -error)
        np.logaddexp.at(got, np.minimum(np.arange(sent.size) ^ pattern, edges.size), sent + chance)
    return got


def terms(believed, rule, quantizer, i, reports, edges=None):
    """What sensor i adds to S for each report. With `edges`, those are the levels of its codes."""
    step = naive.step(believed, None if hasattr(quantizer, "edges") else quantizer)
    if edges is not None and not edges.size:
        return np.zeros(1)
    if callable(rule):
        return reports
    if rule != "lrt":
        means = [g.mean(0) if isinstance(g, np.ndarray) else g.mean() for _, g in factors(believed)]
        mean = believed.replace(snr=reduce(np.multiply, means, believed.snr))
        w, b = naive.weights(mean, rule, step**2 / 12)
        return w[i] * (reports if b is None else (reports - b[i]) ** 2)
    if not is_steady(believed) or (edges is not None and edges.size >= MOST_CODES):
        raise UnknownError

    def log_law(hypothesis):
        if edges is not None:
            return log_arriving(believed, hypothesis, i, edges, nominal=True)
        n, noncentrality, scale = steady_energy(believed, hypothesis, nominal=True)
        law = stats.ncx2(n, noncentrality[i], scale=scale[i])
        if quantizer is None:
            return law.logpdf(reports)
        return np.log(naive.between(law, reports - step[i] / 2, reports + step[i] / 2))

    with np.errstate(all="ignore"):
        return log_law(1) - log_law(0)


def listed(net, believed, rule, quantizer):
    """Under each hypothesis, every value that S can take, however rarely, and its probability."""
    parts = []
    for i, (edges, levels) in enumerate(cells(net, quantizer)):
        values, loss = terms(believed, rule, quantizer, i, levels, edges), net.loss[i]
        arrives, lost = np.log1p(-loss), special.xlogy(1, loss)
        logs = [np.r_[log_arriving(net, h, i, edges) + arrives, lost] for h in (0, 1)]
        parts.append(np.array([np.r_[values, 0], *logs])[:, logs[0] > -np.inf])
    values, *logs = zip(*parts, strict=True)
    values = reduce((np.maximum if callable(rule) else np.add).outer, values).ravel()
    return [(values, np.exp(reduce(np.add.outer, own)).ravel()) for own in logs]


def drawn(net, believed, rule, quantizer, energies, rng):
    """The values that S took on these energies, and how often."""
    coded, columns = cells(net, quantizer), []
    for i, energy in enumerate(energies.T):
        if coded:
            edges, levels = coded[i]
            code = np.searchsorted(edges, energy)
            for bit in range(edges.size.bit_length()):
                code ^= (rng.random(DRAWS) < net.bit_error[i]) << bit
            term = terms(believed, rule, quantizer, i, levels, edges)[np.minimum(code, edges.size)]
        else:
            report = energy + naive.step(net, quantizer)[i] * rng.uniform(-0.5, 0.5, DRAWS)
            term = terms(believed, rule, quantizer, i, report)
        columns.append(np.where(rng.random(DRAWS) < net.loss[i], 0, term))
    with np.errstate(invalid="ignore"):
        statistic = (np.max if callable(rule) else np.sum)(columns, axis=0)
    if np.isnan(statistic).any():
        raise UnknownError  # Ratios that underflowed both ways have no sum.
    return np.unique(statistic, return_counts=True)


class Twin:
    """The law of S: listed in full where it is `exact`, and otherwise drawn."""

    def __init__(self, net, believed, rule, quantizer, seed):
        system, coded = (net, believed, rule, quantizer), cells(net, quantizer)
        codes = np.array([edges.size + 1.0 for edges, _ in coded] if coded else np.inf)
        few = codes.max() <= MOST_CODES and np.prod(codes + (net.loss > 0)) <= MOST_VALUES
        self.exact = is_steady(net) and few
        rng = np.random.default_rng([seed, 1])  # apart from the stream that made the case
        if self.exact:
            self.laws = listed(*system)
        else:
            self.laws = [drawn(*system, draw_energies(net, h, rng), rng) for h in (0, 1)]
        if not all(np.isfinite(values).all() for values, _ in self.laws):
            raise UnknownError
        values, masses = self.laws[0]
        order = np.argsort(values)
        self.values, masses = values[order], masses[order]
        self.alarms = np.r_[np.cumsum(masses[::-1])[-2::-1], 0]  # above each value
        self.median = self.values[np.argmax(self.alarms <= masses.sum() / 2)]
        self.spread = np.sqrt(np.average((self.values - self.median) ** 2, weights=masses))
        # Counts are free of rounding. A logarithm's rounding does not shrink with it.
        self.counts = all(np.all(values % 1 == 0) for values, _ in self.laws) and rule != "lrt"
        self.size = abs(self.median) + (rule == "lrt")

    def distance(self, threshold):
        """What the width of a histogram's bin is proportional to."""
        return abs(threshold - self.median) + self.spread

    def bounds(self, mass):
        if self.exact:
            return mass * (1 - ACCURACY), mass * (1 + ACCURACY)
        return binomial_bounds(mass, DRAWS)

    def rates(self, threshold, tie=0, width=0):
        """Bounds on pfa, pd and pmiss, if the tie may take in values within `width` of its own."""
        blur = 0 if self.counts else BLUR * (abs(threshold) + self.size)

        def least_and_most(values):
            """The probability of deciding H1 at each value."""
            above = values > threshold + blur
            if not tie:
                return above, values > threshold - blur
            top = values[~above].max(initial=-np.inf)
            tied, binned = (~above & (values >= top - reach) for reach in (blur, blur + width))
            # The value that ties may be too rare to be drawn, or too close to others to tell.
            sure = self.exact and np.all(top - values[tied] <= ROUNDING * abs(top))
            return above + sure * tie * tied, above + (tie if sure else 1) * binned

        (_, null), (_, signal) = self.laws
        alarms, detections = (np.array(least_and_most(values), float) for values, _ in self.laws)
        least, most = np.transpose(
            [alarms @ null, detections @ signal, (1 - detections[::-1]) @ signal]
        )
        return np.column_stack([self.bounds(least)[0], self.bounds(most)[1]])

    def least_threshold(self, pfa):
        """The least that is sure to keep to a false-alarm rate."""
        most = pfa * (1 - ACCURACY) if self.exact else stats.binom.ppf(RISK, DRAWS, pfa) - 1
        return self.values[self.alarms <= most].min(initial=np.inf)


class VoteTwin:
    """At each local threshold, a vote counts hard decisions."""

    def __init__(self, net, believed, rule, quantizer, seed):
        named = {"or": 1, "and": len(net), "majority": len(net) // 2 + 1}
        self.k = rule.k if isinstance(rule, ff.Vote) else named[rule]
        self.net, self.believed, self.seed = net, believed, seed
        self.exact = is_steady(net) and 3 ** len(net) <= MOST_VALUES

    def rates(self, threshold, tie=0, width=0):
        edges = threshold * self.net.samples * self.believed.noise_var
        quantizer = ff.ThresholdQuantizer(edges[:, None])
        count = Twin(self.net, self.believed, "linear-equal", quantizer, self.seed)
        return count.rates(self.k - 0.5)


class Analysis:
    """The exact engine as a referee, for terms that the twin lacks and rates too rare to draw."""

    def __init__(self, net, believed, rule, quantizer, seed):
        self.system = net, rule, quantizer
        self.assumed = None if believed is net else believed
        self.size = rule == "lrt"
        self.analyze = cache(self.analyze)

    def analyze(self, **request):
        with warnings.catch_warnings(action="ignore", category=ff.FastfuseWarning):
            return ff.analyze(*self.system, **request, assumed=self.assumed, threads=1)

    def distance(self, threshold):
        return abs(threshold) + self.size

    def rates(self, threshold, tie=0, width=0):
        found = self.analyze(threshold=threshold)
        bounds = np.array([found.pfa_interval, found.pd_interval, found.pmiss_interval])
        if tie:  # It can only add decisions for H1.
            bounds[:2, 1], bounds[2, 0] = 1, 0
        return bounds * [1 - ACCURACY, 1 + ACCURACY]

    def least_threshold(self, pfa):
        return self.analyze(pfa=pfa).threshold if pfa > 0 else np.inf
