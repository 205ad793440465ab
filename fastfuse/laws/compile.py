"""Checks what a user describes, and makes the `System` of it. Only this step looks at kinds."""

from collections.abc import Callable
from typing import Any

from fastfuse.laws.cells import ListedCells, UniformCells
from fastfuse.laws.digital import DigitalLink
from fastfuse.laws.dither import Dither
from fastfuse.laws.encoder import Encoder, Unquantized
from fastfuse.laws.energy import Energies
from fastfuse.laws.link import Link
from fastfuse.laws.observation import Observation
from fastfuse.laws.rules import KOutOfMVote, LikelihoodRatio, UserFunction, WeightedSum
from fastfuse.laws.system import Rule, Stages, System
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network, check_assumed
from fastfuse.model.quantization import Quantizer, check_quantizer
from fastfuse.model.rules import check_heard, find_rule, weights_of
from fastfuse.model.voting import KOutOfM, is_vote, votes_needed
from fastfuse.numerics.arrays import Floats

AnyRule = str | KOutOfM | Callable[[Floats], float]

# By a network's `signal`.
OBSERVATIONS: dict[str, Callable[[Network], Observation]] = {
    "fixed": Energies.of,
    "gaussian": Energies.of,
}
# By a quantizer's `model`. Each takes the quantizer and the number of sensors.
ENCODERS: dict[str, Callable[[Any, int], Encoder]] = {
    "none": Unquantized,
    "additive": Dither,
    "uniform": UniformCells,
    "threshold": ListedCells,
}

# The arguments of a network that bear on H0.
_OF_THE_NULL = "noise_var", "noise", "bit_error", "loss"


def rule_name(rule: AnyRule) -> str:
    """What to call a rule in a table."""
    return getattr(rule, "__name__", str(rule))


def _observation(net: Network) -> Observation:
    return OBSERVATIONS[net.signal](net)


def _link(net: Network) -> Link:
    return DigitalLink(net.bit_error, net.loss)


def encoder_of(quantizer: Quantizer, sensors: int) -> Encoder:
    """The encoder of a quantizer. It must leave some sensor heard."""
    check_quantizer(quantizer)
    encoder = ENCODERS["none" if quantizer is None else quantizer.model](quantizer, sensors)
    check_heard(encoder.heard)
    return encoder


def _vote(rule: AnyRule, quantizer: Quantizer, believed: Network, scale: Floats) -> KOutOfMVote:
    if quantizer is not None:
        raise InputError(
            f"rule {str(rule)!r} takes no quantizer, since each sensor sends its own decision; "
            "leave the quantizer out"
        )
    return KOutOfMVote(str(rule), votes_needed(rule, believed.sensors), scale)


def _assumed_null(net: Network, believed: Network, encoder: Encoder) -> Stages | None:
    """The stages with the noise and the links that the designer believes in, if those differ."""
    if believed is net:
        return None
    null = net.replace(**{name: getattr(believed, name) for name in _OF_THE_NULL})
    if null == net:
        return None
    null = null.replace(fading=None)  # which leaves H0 as it is, and would only cost time
    return Stages(_observation(null), encoder, _link(null))


def compile_system(
    net: Network, rule: AnyRule, quantizer: Quantizer = None, assumed: Network | None = None
) -> System:
    """The detector that is designed for `assumed`, by default `net`, at work in `net`."""
    believed = check_assumed(net, assumed)
    observation, link = _observation(net), _link(net)
    believed_observation, believed_link = (
        (observation, link) if believed is net else (_observation(believed), _link(believed))
    )
    fusion: Rule
    if is_vote(rule):
        fusion = _vote(rule, quantizer, believed, believed_observation.scale)
        encoder: Encoder = fusion.encoder_at(1.0)  # each test brings a threshold of its own
    elif callable(rule):
        fusion, encoder = UserFunction(rule_name(rule), rule), encoder_of(quantizer, net.sensors)
    else:
        name = str(rule)
        has_weights, encoder = find_rule(believed, name).weight, encoder_of(quantizer, net.sensors)
        if has_weights:
            weights = weights_of(believed, name, encoder.step, encoder.heard, encoder.in_units)
            fusion = WeightedSum(name, *weights)
        else:
            fusion = LikelihoodRatio(believed_observation, believed_link)
    stages = Stages(observation, encoder, link)
    return System.of(stages, fusion, _assumed_null(net, believed, encoder))


def compile_named(
    net: Network, rule: str | KOutOfM, quantizer: Quantizer = None, assumed: Network | None = None
) -> System:
    """`compile_system`, for a caller that cannot serve a user's function."""
    if callable(rule):
        raise InputError(
            f"only simulate and sweep take a function as the rule; got {rule_name(rule)!r}"
        )
    return compile_system(net, rule, quantizer, assumed)
