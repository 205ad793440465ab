"""The parts under `simulate`: bits, tables, curves and the histogram."""

from dataclasses import replace

import numpy as np
import pytest
from naive import NETWORKS, assert_binomial
from scipy import stats

import fastfuse as ff
from fastfuse._ext.sampler import Sampler, Stop, Stream
from fastfuse.kernels.machine import simd_path
from fastfuse.laws.compile import compile_system
from fastfuse.simulation.grid import FineGrid
from fastfuse.simulation.spec import SamplerSpec
from fastfuse.simulation.tables import Tables

NET = NETWORKS["b"]


def draw(law, trials, start=0):
    values = np.empty(trials)
    Sampler(law).draw(Stream(simd_path(), (1, 2), 0), start, values, Stop())
    return values


def test_xoshiro_gives_its_known_answers(simd):
    # xoshiro256++ from the state (0, 0, 0, 1), as listed by the xoshiro-fortran project.
    known = [0x800000, 0x800011, 0x2200000800011, 0x2200044000020, 0x22000448008A1]
    known += [0x1102100802208A0, 0x114002284200880, 0x402896644A64095, 0x8A14A0A244ACC891]
    words = Stream(simd, (0, 0), 0).words(0, 16 * len(known), state=(0, 0, 0, 1))
    assert words.view(np.uint64).reshape(-1, 8).T.tolist() == [known] * 8


def test_lanes_are_seeded_by_philox(simd):
    key, family, block = [2**63 + 5, 77], 1, 2**40 + 3
    lanes = Stream(simd, key, family).words(block, 64).view(np.uint64).reshape(-1, 8)
    for lane in range(8):
        philox = np.random.Philox(key=np.array(key, np.uint64), counter=[lane, block, family, 0])
        words = Stream(simd, (0, 0), 0).words(0, 64, state=philox.random_raw(4).tolist())
        np.testing.assert_array_equal(lanes[:, lane], words.view(np.uint64)[::8])


@pytest.mark.parametrize("size", [1, 2, 8, 100, 512])
def test_tables_hold_tiny_probabilities(size):
    p = 10.0 ** np.random.default_rng(0).uniform(-20, 0, size)
    tables = Tables.of([(p, np.arange(float(size)))])
    mask, *sizes = tables.layout[0, :4]
    tickets, (share, *values) = np.repeat([64, 8, 1], sizes), tables.aliases.T
    remainders = np.r_[share, 1 - share] * (mask + 1 - tickets.sum()) / share.size
    outcomes = np.r_[tables.entries[: tickets.size], *values].astype(int)
    held = np.bincount(outcomes, np.r_[tickets, remainders]) / (mask + 1)
    np.testing.assert_allclose(held, p / p.sum(), rtol=1e-9)


@pytest.mark.parametrize("size", [3, 512])
def test_every_outcome_of_a_table_is_drawn_at_its_rate(simd, size):
    p = np.random.default_rng(1).random(size) ** 4
    law = SamplerSpec.of(compile_system(NET, "equal", ff.UniformQuantizer(1)), 0)
    certain = [(np.ones(1), np.ones(1))] * 2  # so that it is not the first of its group
    values = draw(replace(law, tables=Tables.of([*certain, (p, np.arange(size) - 2.0)])), 10**7)
    assert_binomial(np.bincount(values.astype(int), minlength=size) / 1e7, p / p.sum(), 10**7)


def test_outcomes_rarer_than_a_ticket_are_drawn(simd):
    p = np.array([1, 1.5e-6, 2e-6, 3e-6])  # under a ticket: only the remainders give them
    law = SamplerSpec.of(compile_system(NET, "equal", ff.UniformQuantizer(1)), 0)
    values = draw(replace(law, tables=Tables.of([(p, np.arange(4.0))])), 3 * 10**7)
    assert_binomial(np.bincount(values.astype(int)) / values.size, p / p.sum(), values.size)


@pytest.mark.parametrize("hypothesis", [0, 1])
@pytest.mark.parametrize("samples", [1, 2, 3, 4, 11, 10**6])
def test_energies_follow_chi_square(samples, hypothesis):
    net = ff.Network(1, 0.7, samples)
    x = draw(SamplerSpec.of(compile_system(net, "linear-equal", None), hypothesis), 10**6)
    law = stats.ncx2(samples, 0.7 * samples) if hypothesis else stats.chi2(samples)
    counts = np.bincount(np.searchsorted(law.ppf(np.arange(1, 200) / 200), x))
    assert stats.chisquare(counts).pvalue > 1e-4
    for lag in (1, 16, 128, 256, 2048):  # neighbours in a vector, a normal pair, a chunk, a block
        assert abs(np.corrcoef(x[lag:], x[:-lag])[0, 1]) < 4.5e-3


@pytest.mark.parametrize("hypothesis", [0, 1])
@pytest.mark.parametrize(
    "quantizer",
    [
        None,
        ff.AdditiveNoise(0, 40),
        ff.AdditiveNoise(2),
        ff.AdditiveNoise(30),
        ff.UniformQuantizer(12, 4, 0.1),
    ],
)
@pytest.mark.parametrize(("samples", "snr"), [(1, 0.3), (10, 0.1), (10, 300), (10**4, 0.02)])
def test_curves_follow_the_likelihood_ratio(samples, snr, quantizer, hypothesis):
    net = ff.Network(2 / samples, snr, samples)
    system = compile_system(net, "lrt", quantizer)
    law = SamplerSpec.of(system, hypothesis, waveform=samples < 100)
    if not len(law.sensors):
        law = replace(SamplerSpec.of(system, hypothesis, waveform=True), waveform=False)
    reports, sensor = draw(replace(law, term="linear"), 3000), np.zeros(3000, int)
    if isinstance(quantizer, ff.UniformQuantizer):
        expected = system.term.at(sensor, system.encoder.encode(sensor, reports))
    else:
        expected = system.term.at(sensor, system.laws[0].outcome(sensor, reports))
    np.testing.assert_allclose(draw(law, 3000), expected, atol=1e-7 * (1 + np.abs(expected).max()))


def test_the_histogram_counts_at_its_stated_edges(simd):
    law = SamplerSpec.of(compile_system(NET, "optimal", None), 0)
    grid = FineGrid.of(draw(law, 4096, start=10**6), 0, False)
    counts = np.zeros(grid.size, np.int64)
    Sampler(law).count(Stream(simd, (1, 2), 0), 77, 50_001, grid.native(), counts, Stop())
    bins = np.searchsorted(grid.edge(np.arange(1, grid.size)), draw(law, 50_001)[77:])
    np.testing.assert_array_equal(counts, np.bincount(bins, minlength=grid.size))


@pytest.mark.parametrize(
    "change",
    [
        {"block": 100},
        {"term": "curve"},
        {"sensors": np.ones((2, 3))},
        {"dof": 0},
        {"tables": replace(Tables.of([(np.ones(2), np.ones(2))]), entries=np.ones(3))},
    ],
)
def test_native_code_refuses_a_malformed_law(change):
    with pytest.raises(ValueError, match=r"do not fit|cannot draw"):
        Sampler(replace(SamplerSpec.of(compile_system(NET, "equal", None), 0), **change))
