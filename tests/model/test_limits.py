"""Limits are checked before the copy, which no memory could hold."""

import numpy as np
import pytest

import fastfuse as ff

MAKERS = {
    "noise_var": ff.Network,
    "gains": ff.Ensemble,
    "positions": lambda huge: ff.PathLoss(huge, [0, 0]),
    "source": lambda huge: ff.PathLoss([[0, 0]], huge),
    "edges": ff.ThresholdQuantizer,
}


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize(
    "huge",
    [np.broadcast_to(1.0, (10**15, 2)), range(10**15), [np.broadcast_to(1, 10**15)] * 2],
    ids=["broadcast", "range", "nested"],
)
def test_a_huge_argument_is_refused_unread(name, huge):
    with pytest.raises(ff.InputError, match=f"{name}.* at most"):
        MAKERS[name](huge)


@pytest.mark.parametrize(("name", "word"), [("rule", "lrt"), ("fading", "rayleigh")])
def test_a_huge_list_of_words_to_sweep_is_refused_before_it_is_copied(name, word):
    with pytest.raises(ff.InputError, match=f"{name} may have at most"):
        ff.sweep(ff.Network(1), **{name: np.broadcast_to(word, 10**15)})
