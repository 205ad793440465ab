"""What do hard decisions cost? Exact ROCs of one faded network, on clean and on noisy links.

Run `python compare_fusion.py [PICTURE]`. It needs matplotlib.
"""

import sys
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import fastfuse as ff

RATES = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5]
CLEAN = ff.Network(noise_var=1, snr_db=np.linspace(1, -6, 8), samples=10, fading=ff.Rayleigh())
LINKS = {
    "Clean links": CLEAN,
    "1% of bits flipped, 10% of reports lost": CLEAN.replace(bit_error=0.01, loss=0.1),
}


def vote(net: ff.Network, rule: str | ff.Vote, pfa: float) -> float:
    """A vote's Pd, or NaN where bit errors alone pass the Pfa."""
    try:
        return ff.analyze(net, rule, pfa=pfa).pd
    except ff.InputError:
        return np.nan


def best_votes(net: ff.Network, pfa: float) -> tuple[float, float]:
    """The Pd of the best k, and of the same decisions weighed as by Chair and Varshney."""
    counted = ff.analyze(net, ff.Vote.best(net, pfa), pfa=pfa)
    decisions = ff.ThresholdQuantizer(counted.threshold * net.samples * net.noise_var[:, None])
    return counted.pd, ff.analyze(net, "lrt", decisions, pfa, randomize=True).pd


def curves(net: ff.Network) -> Iterator[tuple[str, np.ndarray]]:
    """Each scheme's Pd at `RATES`."""
    # An unquantized report has no bits to flip.
    yield "Unquantized (never flipped)", ff.analyze(net.replace(bit_error=0), "lrt", pfa=RATES).pd
    for bits in (3, 2):
        quantizer = ff.ThresholdQuantizer.fitted(net, bits)
        yield f"{bits} fitted bits", ff.analyze(net, "lrt", quantizer, RATES, randomize=True).pd
    counted, weighed = np.transpose([best_votes(net, pfa) for pfa in RATES])
    yield "Chair–Varshney", weighed
    yield "Best k", counted
    for name in ("Majority", "OR"):
        yield name, np.array([vote(net, name.lower(), pfa) for pfa in RATES])


def main(path: str = "fusion.png") -> None:
    """Print Pd at one Pfa, and draw the whole curves."""
    figure = Figure(figsize=(10, 4.2), dpi=110, layout="constrained")
    for axis, (title, net) in zip(figure.subplots(1, 2, sharey=True), LINKS.items(), strict=True):
        print(f"{title}: Pd at Pfa {RATES[3]:.2g}")
        for (name, pd), marker in zip(curves(net), "os^Dv<>", strict=True):
            print(f"  {name:29}{'out of reach' if np.isnan(pd[3]) else f'{pd[3]:.3f}'}")
            axis.semilogx(RATES, pd, marker=marker, markersize=4, linewidth=1.2, label=name)
        axis.set(title=title, xlabel="False-alarm probability", ylabel="Detection probability")
        axis.set_ylim(0, 1)
        axis.grid(alpha=0.3)
        axis.label_outer()
    figure.legend(*axis.get_legend_handles_labels(), loc="outside right center")
    figure.suptitle("Eight sensors under Rayleigh fading, N = 10, SNRs from 1 to −6 dB")
    figure.savefig(path)


if __name__ == "__main__":
    main(*sys.argv[1:])
