"""`System`: the detector under test, as every engine takes it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastfuse.kernels import api as kernels
from fastfuse.laws.encoder import Encoder
from fastfuse.laws.law import Law
from fastfuse.laws.link import Link
from fastfuse.laws.observation import Observation
from fastfuse.laws.terms import Term
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import kinds_of

# Values of a discrete S that differ by less than this share of their size are one value. Sums of
# the same terms in another order differ by a few hundred roundings in a large network.
TIE = 2e-13


class Stages(NamedTuple):
    """The three stages that take a report from the air to the fusion centre."""

    observation: Observation
    encoder: Encoder
    link: Link

    def law(self, hypothesis: int) -> Law:
        """The law of what arrives from each sensor."""
        return self.link.law(self.encoder.law(self.observation.law(hypothesis)))


class Rule:
    """Stage 4, the fusion rule: from the reports that arrive to the statistic S.

    This base adds up a term for each sensor. A kind supplies `term`.

    Attributes:
        name: What to call it in a message.
        threshold_is_local: Whether the sensors need the threshold, and not the fusion centre.
    """

    name: str
    threshold_is_local = False

    def term(self, stages: Stages, laws: tuple[Law, Law]) -> Term:
        """The terms, for reports that come through `stages` and so have those `laws`."""
        raise NotImplementedError

    def of_data(
        self, system: "System", observations: Floats, out: Floats | None, threads: int | None
    ) -> Any:
        """S for measured observations [..., sensor], all of whose reports arrive."""
        active = system.active
        if active.size < observations.shape[-1]:
            observations = observations[..., active]
        values, weights, centers = system.term.of_data(
            system.encoder, active, observations, threads
        )
        fits = out is not None and (out.shape, out.dtype) == (values.shape[:-1], values.dtype)
        if fits and weights.size == 1 and centers is None:  # twice as fast as a sum of one term
            with np.errstate(over="ignore"):
                return np.multiply(values[..., 0], weights[0], out=out)
        return kernels.fuse(values, weights, centers, out=out, threads=threads)

    def columns(self, system: "System", thresholds: Floats) -> dict[str, Floats]:
        """What else a table should show of the tests at some thresholds."""
        return {}


class Kinds(NamedTuple):
    """One sensor of each kind whose terms have the same law, and how many there are of it."""

    sensors: Ints
    copies: Ints


@dataclass(frozen=True, eq=False)
class System:
    """Sensors, links and a fusion rule. `compile_system` makes one from what a user describes.

    Attributes:
        laws: Those of what arrives from each sensor under H0 and H1. Unless the observation is
            `independent`, the sensors are so under H1 only in the `Cases` that are given more.
        term: What each report adds to S.
        assumed: The stages under the H0 that the designer believes in, if that is another.
    """

    stages: Stages
    rule: Rule
    laws: tuple[Law, Law]
    term: Term
    assumed: Stages | None = None

    @classmethod
    def of(cls, stages: Stages, rule: Rule, assumed: Stages | None = None) -> "System":
        """Put the stages together. Those that do not fit each other raise an `InputError`."""
        laws = stages.law(0), stages.law(1)
        return cls(stages, rule, laws, rule.term(stages, laws), assumed)

    @property
    def observation(self) -> Observation:
        """Stage 1."""
        return self.stages.observation

    @property
    def encoder(self) -> Encoder:
        """Stage 2."""
        return self.stages.encoder

    @property
    def link(self) -> Link:
        """Stage 3."""
        return self.stages.link

    @cached_property
    def _designed(self) -> "System | None":
        if (stages := self.assumed) is None:
            return None
        return System(stages, self.rule, (stages.law(0), stages.law(1)), self.term)

    @property
    def designed(self) -> "System":
        """The same terms under the designer's H0. A threshold for a Pfa is placed by this one."""
        return self._designed or self

    @cached_property
    def active(self) -> Ints:
        """The sensors whose terms are not always 0."""
        return np.flatnonzero(self.term.weights * self.link.audible)

    @cached_property
    def kinds(self) -> Kinds:
        """The active sensors, sorted into kinds."""
        return self.kinds_given(self.laws[1].traits)

    def kinds_given(self, signal_traits: list[Any]) -> Kinds:
        """The same, where these columns tell the sensors apart under H1."""
        traits = [*signal_traits, *self.laws[0].traits, *self.term.traits]
        first, kind = kinds_of([column[self.active] for column in traits])
        return Kinds(self.active[first], np.bincount(kind))

    @cached_property
    def discrete(self) -> bool:
        """Whether S, and so the Pfa, moves in steps as the threshold does."""
        return not self.rule.threshold_is_local and bool(self.laws[0].discrete[self.active].all())

    def untied(self, threshold: Floats) -> Floats:
        """Thresholds raised so that a discrete S exceeds none of them by rounding alone."""
        return threshold + TIE * np.abs(threshold) if self.discrete else threshold

    def warn_if_saturated(self, where: str = "") -> bool:
        """Warn, and return True, if most observations of some sensor miss the encoder's range."""
        return self.encoder.warn_if_saturated(self.observation, self.active, where)
