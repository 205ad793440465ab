"""Every engine against a naive twin and against the exact engine, on random scenarios.

FASTFUSE_CASES=5000 runs the first 5,000 seeds, and FASTFUSE_CASES=200:400 a range of them.
"""

import os
import re
import warnings

import numpy as np
import pytest
from cases import random_case
from referees import Analysis, Twin, UnknownError, VoteTwin, binomial_bounds, cells, is_steady

import fastfuse as ff

CASES = os.environ.get("FASTFUSE_CASES")
# Rarer edges than the first seeds reach: thresholds on both sides of the bulk, an atom at the top
# of the ROC, a quantile far above the one listed value, light weights, a tail that no tilt draws,
# and a signal that dwarfs the noise.
RARE_EDGES = 819, 2629, 3079, 3402, 3426, 3520, 3616, 3647, 3723, 3971, 3991, 4176
SEEDS = range(*map(int, CASES.split(":"))) if CASES else [*range(160), *RARE_EDGES]
TRIALS = {"exact": None, "auto": 100_000, "waveform": 20_000, "importance": 20_000}
MOST_SAMPLES = 60  # in one trial of the waveform method, which draws each of them
RATES = "pfa", "pd", "pmiss"

RTOL = 0.02  # the default of `analyze`
PFA_RESOLUTION = 0.005  # A histogram reaches the Pfa to this share, or to one standard error.
BIN = 1 / 128  # Values of S may share a bin if they differ by this share of their `distance`.
# A weighted interval is widened by this factor. That is ten deviations, and with no hit at all it
# allows for 18 expected ones, which are missed once in 10⁸ runs.
WIDENING = 5
# The share of the Pfa, or of its complement, to which importance sampling places a threshold: six
# deviations, if its trials are worth a twentieth as many hits.
IMPORTANCE_SLACK = 0.2
# A weighted interval must say something. A likely event costs a tilt some precision, so this is
# ten times the widest that as many plain trials give.
WIDEST = 0.14
RARE = 0.02  # The twin's draws know a smaller rate to no better than a third.
NO_VOTES = 100  # a local threshold that noise all but never passes
UNWARNED = 1e-50  # Exact bounds below this may be wider than rtol without a warning.
FAR = 1e100  # stands for an infinite threshold

# The warnings that excuse a fault. None excuses bounds that miss the true rate.
EXCUSES = {
    "imprecise": "rtol=.* was not met|do not confirm the threshold",
    "beyond the pfa": "do not confirm the threshold",
    "not the best test": "was asked for and .* reached",
    "short of the pfa": "was asked for and .* reached|randomize could not meet",
}


def is_vote(rule):
    return not callable(rule) and rule not in ff.RULES


def has_unforeseen_values(case):
    """Whether links that the designer overlooks put values of S between those that it expects.

    Any threshold in such a gap is then as right as any other.
    """
    net, assumed = case.net, case.assumed or case.net
    return np.any(net.loss != assumed.loss) or np.any(net.bit_error != assumed.bit_error)


def methods(case):
    for method in TRIALS:
        served = method in ("auto", "waveform") or not callable(case.rule)
        if served and (method != "waveform" or len(case.net) * case.net.samples <= MOST_SAMPLES):
            yield method


def run(case, method, seed):
    """An engine's result, and its warnings."""
    system, options = (case.net, case.rule, case.quantizer), {"assumed": case.assumed, "threads": 1}
    if method != "exact":
        options |= {"trials": TRIALS[method], "rng": seed}
    with warnings.catch_warnings(record=True, action="always", category=ff.FastfuseWarning) as said:
        engine = ff.analyze if method == "exact" else ff.simulate
        found = engine(*system, **case.request, **options, method=method)
    return found, [str(warning.message) for warning in said]


def referees(kind, case, seed):
    """One for the true network, and one for the network that the test was designed for."""
    believed = case.assumed or case.net
    truth = kind(case.net, believed, case.rule, case.quantizer, seed)
    design = kind(believed, believed, case.rule, case.quantizer, seed) if case.assumed else truth
    return truth, design


def claimed(method, rate, low, high):
    """Bounds that are all but sure to hold, if the engine is right."""
    if method == "importance":
        return rate - WIDENING * (rate - low), rate + WIDENING * (high - rate)
    if method == "exact":
        return low, high
    return binomial_bounds(rate * TRIALS[method], TRIALS[method])


def pfa_range(method, pfa, rule):
    """How far to either side of a request an engine may place the false-alarm rate."""
    if method in ("auto", "waveform") and not is_vote(rule):
        trials = TRIALS[method]
        resolution = max(PFA_RESOLUTION * pfa, np.sqrt(pfa * (1 - pfa) / trials)) + 1 / trials
        least = binomial_bounds(max(pfa - resolution, 0) * trials, trials)[0]
        return float(least), float(binomial_bounds(pfa * trials, trials)[1])
    share = IMPORTANCE_SLACK if method == "importance" and not is_vote(rule) else RTOL
    return pfa - share * min(pfa, 1 - pfa), pfa + share * min(pfa, 1 - pfa)


def faults(case, found, point, truth, design):
    """The kind and the details of all that is wrong with one operating point of a result."""

    def at(values):
        return float(np.broadcast_to(values, np.shape(found.pfa)).flat[point])

    method, tie, threshold = found.method, at(found.tie), np.clip(at(found.threshold), -FAR, FAR)
    floor = 1e-250 if is_steady(case.net) else 1e-50  # Smaller rates may be given as 0.

    def width(threshold):
        return 0 if method == "exact" or is_vote(case.rule) else BIN * design.distance(threshold)

    true, claims = truth.rates(threshold, tie, width(threshold)), []
    for name, (true_low, true_high) in zip(RATES, true, strict=True):
        rate, (low, high) = at(getattr(found, name)), map(at, getattr(found, f"{name}_interval"))
        claims.append(claimed(method, rate, low, high))
        told = f"{name} is {rate:.6g} in [{low:.6g}, {high:.6g}]"
        if not (claims[-1][0] <= true_high + floor and true_low <= claims[-1][1] + floor):
            yield "untrue", f"{told}, but truly in [{true_low:.6g}, {true_high:.6g}]"
        widest = max(RTOL * low, UNWARNED) if method == "exact" else WIDEST
        if not (low <= rate <= high and high - low <= widest):
            yield "imprecise", told
    if "pfa" not in case.request:
        if at(found.threshold) != at(case.request["threshold"]) or tie:
            yield "another test", "it is not the threshold that was given"
        return

    pfa = at(case.request["pfa"])
    least, most = pfa_range(method, pfa, case.rule)
    low, high = true[0] if design is truth else design.rates(threshold, tie, width(threshold))[0]
    if low > most:
        yield "beyond the pfa", f"{pfa:g} was asked for, and the test has at least {low:.6g}"
    # The tests on one S are nested, so the one that meets the Pfa has the right tie.
    if (is_vote(case.rule) or case.request.get("randomize")) and high < least:
        yield "short of the pfa", f"{pfa:g} was asked for, and the test has at most {high:.6g}"
    discrete = cells(case.net, case.quantizer) is not None
    if is_vote(case.rule) or (discrete and has_unforeseen_values(case)):
        return
    if np.isfinite(best := design.least_threshold(least)):
        _, (pd, _), (_, pmiss) = truth.rates(best + width(best) * discrete)
        # An engine need not see a gain that is smaller than its own error.
        own_pd, own_pmiss = max(true[1, 1], claims[1][1]), min(true[2, 0], claims[2][0])
        if own_pd + floor < pd or own_pmiss > pmiss + floor:
            told = f"pd is at most {true[1, 1]:.6g} and pmiss at least {true[2, 0]:.6g}"
            yield "not the best test", f"{told}, but {best:.9g} gives {pd:.6g} and {pmiss:.6g}"


def ask_for_thresholds(case, twin, rng):
    """Two thresholds in place of the pfa: anywhere among the values of S, or on a count."""
    if is_vote(case.rule):
        thresholds = rng.uniform(0.5, 2 + case.net.snr[0], 2)
    elif twin and twin.counts:
        thresholds = rng.choice(twin.values, 2)
    elif twin:
        thresholds = [rng.choice(values) * rng.uniform(0.99, 1.01) for values, _ in twin.laws]
    else:
        thresholds = rng.normal(0, 3, 2)
    case.define(request={"threshold": [float(f"{value:.6g}") for value in thresholds]})


def out_of_reach(case, design):
    """Whether the links may keep a vote from a pfa, even if all sensors vote or none does."""
    pfa = np.ravel(case.request.get("pfa", []))
    floor, ceiling = design.rates(NO_VOTES)[0, 1], design.rates(0)[0, 0]
    return np.any((pfa <= floor) | (pfa >= ceiling))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rates_are_true_and_the_test_is_the_right_one(seed):
    case, wrong = random_case(seed), []
    analysis = referees(Analysis, case, seed)
    try:
        twins = referees(VoteTwin if is_vote(case.rule) else Twin, case, seed)
    except UnknownError:
        twins = None
    if seed % 5 == 0:
        ask_for_thresholds(case, twins and twins[0], np.random.default_rng(seed))
    print(case)  # Pytest shows it with any failure.

    for method in methods(case):
        try:
            found, said = run(case, method, seed)
        except ff.InputError as error:
            if is_vote(case.rule) and "out of reach" in str(error) and out_of_reach(case, twins[1]):
                continue
            raise
        judges = [twins or analysis]
        rarest = np.min([found.pfa, found.pd, found.pmiss])
        if method == "importance" and twins and not twins[0].exact and rarest < RARE:
            judges.append(analysis)
        for judge in judges:
            for point in range(np.size(found.pfa)):
                wrong += [
                    f"{method}, by {type(judge[0]).__name__}: {kind}: {details} "
                    f"(threshold {found.threshold}, tie {found.tie})"
                    for kind, details in faults(case, found, point, *judge)
                    if not (kind in EXCUSES and re.search(EXCUSES[kind], "\n".join(said)))
                ]
    assert not wrong, "\n".join(wrong)
