"""The kinds of fusion rule."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfuse.kernels import api as kernels
from fastfuse.laws.cells import ListedCells
from fastfuse.laws.law import Law
from fastfuse.laws.link import Link
from fastfuse.laws.observation import Observation
from fastfuse.laws.system import Rule, Stages, System
from fastfuse.laws.terms import RatioTerm, Term, WeightedTerm
from fastfuse.model import checks
from fastfuse.model.quantization import ListedEdges
from fastfuse.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class WeightedSum(Rule):
    """S = Σ weight·report, or Σ weight·(report − center)²."""

    name: str
    weights: Floats
    centers: Floats | None = None

    def term(self, stages: Stages, laws: tuple[Law, Law]) -> Term:
        return WeightedTerm(laws[0], self.weights, self.centers)


@dataclass(frozen=True, eq=False)
class LikelihoodRatio(Rule):
    """S = Σ ln(P₁/P₀) of each report, by the observation and the link that the designer assumes.

    For independent sensors no rule detects better, by the lemma of Neyman and Pearson.
    """

    observation: Observation
    link: Link
    name: str = "lrt"

    def term(self, stages: Stages, laws: tuple[Law, Law]) -> Term:
        observation = self.observation.nominal()
        if (believed := Stages(observation, stages.encoder, self.link)) != stages:
            laws = believed.law(0), believed.law(1)
        weights = (stages.encoder.heard & observation.informative()).astype(np.float64)
        rises = observation.ratio_rises and self.link.keeps_order
        return RatioTerm(laws, weights, rises, observation.least_log_ratio)


class _OfAllReports(Rule):
    """A rule that is no sum. Its terms are the reports themselves."""

    def term(self, stages: Stages, laws: tuple[Law, Law]) -> Term:
        return WeightedTerm(laws[0], stages.encoder.heard.astype(np.float64))


@dataclass(frozen=True, eq=False)
class UserFunction(_OfAllReports):
    """S = function(one trial's reports), in which a report that did not arrive is 0."""

    name: str
    function: Callable[[Floats], float]


@dataclass(frozen=True, eq=False)
class KOutOfMVote(_OfAllReports):
    """A sensor votes when its observation exceeds threshold·scale, and H1 needs `k` votes.

    On measured data this is the test S > threshold, with S the k-th greatest observation/scale.
    """

    name: str
    k: int
    scale: Floats
    threshold_is_local = True

    def encoder_at(self, threshold: float) -> ListedCells:
        """The one-bit quantizer that casts the votes."""
        edges = np.clip(threshold * self.scale, -checks.MAX_SCALE, checks.MAX_SCALE)
        return ListedCells(ListedEdges.one_each(edges), edges.size)

    def count_at(self, system: System, threshold: float) -> System:
        """The system whose S is the number of votes that arrive. H1 is decided above k − ½."""
        stages = system.stages._replace(encoder=self.encoder_at(threshold))
        return System.of(stages, WeightedSum(self.name, np.ones(self.scale.size)))

    def of_data(
        self, system: System, observations: Floats, out: Floats | None, threads: int | None
    ) -> Any:
        ranked = np.sort(observations / self.scale, axis=-1)  # NaN comes last
        decisive = np.where(np.isnan(ranked[..., -1]), np.nan, ranked[..., -self.k])
        return kernels.fuse(decisive[..., None], 1, out=out, threads=threads)

    def columns(self, system: System, thresholds: Floats) -> dict[str, Floats]:
        """How often a sensor votes on noise alone, on average over the sensors."""
        distinct, back = np.unique(thresholds, return_inverse=True)
        edges, everyone = np.multiply.outer(distinct, self.scale), np.arange(self.scale.size)
        _, log_above = system.observation.law(0).log_tails(everyone, edges)
        return {"local_pfa": np.exp(log_above).mean(axis=-1)[back]}
