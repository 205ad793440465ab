"""A last bit is the same scenario, and one part in 10⁴ is another."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import samples
from scipy import stats

import fastfuse as ff
from fastfuse.runs import stored
from fastfuse.simulation.grid import Tally

NET = ff.Network([0.05, 0.08, 0.11, 0.07], [0.6, 0.3, 0.45, 0.2], 12)
FITTED = ff.ThresholdQuantizer.fitted(NET, [2, 0, 1, 2])
RISING = np.array([1.0, 2, 3, 4])
LAST_BIT = 1 + 2**-51


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.json"


def run(file, net=NET, rule="linear-equal", function=ff.simulate, **options):
    return function(net, rule, checkpoint=file, **{"trials": 2048, "rng": 1} | options)


def resumes(file, **options):
    """Whether a longer run starts from what the file holds. One that is refused leaves it alone."""
    before, seen = file.read_bytes(), []
    try:
        run(file, progress=lambda done, total: seen.append(done), **options | {"trials": 4096})
    except ff.InputError as error:
        if "is from another" not in str(error) or file.read_bytes() != before:
            raise
        return False
    return seen[0] == 2048


def swept(**axes):
    return {"function": ff.sweep, **axes}


def fitted(x):
    edges, levels = ([own * x for own in lists] for lists in (FITTED.edges, FITTED.levels))
    return {"quantizer": ff.ThresholdQuantizer(edges, levels)}


def histogram(x=1.0, name=None):
    return ff.Fading(stats.rv_histogram(([1, 3, 2], [0, x, 2, 4]), density=False, name=name)())


def steps(x=1.0):
    """Its cumulative probability of ½ is one at which the digest reads a quantile."""
    return ff.Fading(stats.rv_discrete(values=([1, 2], [0.5 / x, 1 - 0.5 / x]))())


def weighing(weights):
    return lambda reports: (weights * reports).sum()


# The arguments of a run, with one number times x.
CHANGES = {
    "noise_var": lambda x: {"net": NET.replace(noise_var=NET.noise_var * [1, x, 1, 1])},
    "a faint sensor": lambda x: {"net": NET.replace(snr=[1, 1, 1, 1e-20 * x])},
    "assumed": lambda x: {"assumed": NET.replace(noise_var=0.08 * x)},
    "rare losses": lambda x: {"net": NET.replace(loss=1e-12 * x)},
    "fitted": fitted,
    "hard": lambda x: {"quantizer": ff.ThresholdQuantizer.from_pfa(NET, 1e-9 * x**8)},
    "threshold": lambda x: {"threshold": [3, 4 * x]},
    "vote": lambda x: {"rule": "or", "pfa": [0.1, 1e-12 * x]},
    "importance": lambda x: {"method": "importance", "pfa": 1e-12 * x},
    "fading": lambda x: {"net": NET.replace(fading=ff.Rice(3 * x))},
    "histogram": lambda x: {"net": NET.replace(fading=histogram(x))},
    "steps": lambda x: {"net": NET.replace(fading=steps(x))},
    "a rule's weights": lambda x: {"rule": weighing(RISING * [1, 1, x, 1])},
    "axis": lambda x: swept(snr_db=[-3 * x, 10 * x]),
    "spelled axis": lambda x: swept(fading=[ff.Nakagami(2 * x), None]),
    "axis of long lists": lambda x: swept(
        noise=[ff.EstimatedNoise(9), ff.UncertainNoise(RISING * x)]
    ),
    "axis of keywords": lambda x: swept(fading=[ff.Fading(stats.gamma(2, scale=x))]),
    "axis of steps": lambda x: swept(fading=[steps(x)]),
}


@pytest.mark.filterwarnings("ignore:the quantizer saturates")
@pytest.mark.parametrize("name", CHANGES)
def test_a_last_bit_resumes_and_one_part_in_ten_thousand_does_not(file, name):
    change = CHANGES[name]
    run(file, **change(1.0))
    assert not resumes(file, **change(1.0001))
    assert resumes(file, **change(LAST_BIT))


def long_window(edge):
    net = ff.Network(1, 1e-4, 10**9)
    return {"net": net, "quantizer": ff.ThresholdQuantizer([edge], [0, 1])}


def placed(x):
    return {"net": NET.replace(fading=ff.PathLoss([[x, 1], [1, 0], [0, 2], [2, 2]], [1, 1]))}


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        (fitted(1), fitted(1 + 1e-6), True),
        (swept(snr_db=[0]), swept(snr_db=[0.1 + 0.2 - 0.3]), True),
        ({"threshold": [0, 4]}, {"threshold": [4e-16, 4]}, True),
        (placed(0), placed(np.cos(np.pi / 2)), True),
        (
            {"quantizer": ff.UniformQuantizer(3, 2, 0)},
            {"quantizer": ff.UniformQuantizer(3, 2, 4e-16)},
            True,
        ),
        ({"rule": "or", "pfa": 1 - 1e-12}, {"rule": "or", "pfa": 1 - 1e-12 + 2**-53}, True),
        ({"rule": "or", "pfa": 1 - 1e-12}, {"rule": "or", "pfa": 1 - 2e-12}, False),
        ({"threshold": 3}, {"threshold": 3 - 1e-12}, False),
        ({"threshold": [3, 3, 4]}, {"threshold": [3, 3 * LAST_BIT, 4]}, False),
        ({"net": NET.replace(samples=10**9)}, {"net": NET.replace(samples=10**9 - 1)}, False),
        (long_window(1e9 + 4e4), long_window(1e9 + 4.5e4), False),
        ({"rng": 2**60}, {"rng": 2**60 + 1}, False),
    ],
)
def test_values_near_zero_or_one_and_whole_numbers(file, first, second, same):
    run(file, **first)
    assert resumes(file, **second) == same


def test_points_that_differ_by_rounding_keep_their_own_counts(file):
    run(file, **swept(snr_db=[-3, -3 * LAST_BIT, 2.5]))
    assert resumes(file, **swept(snr_db=[-3 / LAST_BIT, 2.5 * LAST_BIT, 1, -3 * LAST_BIT]))
    assert not resumes(file, **swept(snr_db=[-3, 2.5, 1]))


def test_a_fingerprint_counts_only_where_the_code_cannot_be_verified(file):
    rule = samples.weighted_peak
    run(file, rule=rule)
    header, (entry,) = stored.read(file)
    entry["key"] = json.dumps(json.loads(entry["key"]) | {"fingerprint": "other"})
    stored.write(file, header, [entry | {"code": entry["code"] | {"python": "cpython-39"}}])
    assert not resumes(file, rule=rule)
    stored.write(file, header, [entry])
    assert resumes(file, rule=rule)


def test_released_parts_from_two_cpus_resume_and_merge(cli, tmp_path):
    """Part 1 had OPENBLAS_CORETYPE=Nehalem and NPY_DISABLE_CPU_FEATURES="X86_V4 X86_V3"."""
    network = "--sensors 3 --samples 10 --snr-db -12 --fading rayleigh --quantizer fitted --bits 2"
    command = "simulate", *network.split(), "--rule", "lrt", *samples.RUN_FLAGS
    parts = [samples.FOLDER / f"two-cpus.part{shard}" for shard in range(2)]
    assert stored.read(parts[0])[0].scenario != stored.read(parts[1])[0].scenario
    (whole,) = json.loads((samples.FOLDER / "two-cpus.result.json").read_text())["rows"]
    assert cli("merge", *parts, "--json").data["rows"] == [pytest.approx(whole)]
    for shard, part in enumerate(parts):
        cli(*command, "--shard", f"{shard}/2", "--out", shutil.copy(part, tmp_path))


@pytest.fixture
def merged(cli, file):
    """Merge a released run, after a function has changed the grid and counts of its second part."""

    def merge(name, change, code=0):
        header, entries = stored.read(samples.FOLDER / f"{name}.part1")
        tally = stored.decode(entries[0], file)
        entries[0] |= stored.encode(
            Tally(*change(tally.grid, tally.counts), tally.start, tally.end)
        )
        stored.write(file, header, entries)
        return cli("merge", samples.FOLDER / f"{name}.part0", file, "--json", code=code)

    return merge


def unchanged(grid, counts):
    return grid, counts


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("faded", "center"),
        ("faded", "unit"),
        ("voting", "levels"),
        ("importance", "edges"),
        ("importance-vote", "levels"),
    ],
)
def test_counts_add_only_on_grids_in_the_same_place(merged, name, field):
    def times(x):
        return lambda grid, counts: (replace(grid, **{field: getattr(grid, field) * x}), counts)

    assert merged(name, times(1 + 1e-12)).data == merged(name, unchanged).data
    assert "another histogram" in merged(name, times(1.0001), code=2).stderr


def test_sums_of_other_tails_are_not_added(merged):
    refused = merged("importance", lambda grid, sums: (replace(grid, sides=-grid.sides), sums), 2)
    assert "another histogram" in refused.stderr


def test_weights_on_another_scale_are_converted(merged):
    def doubled(grid, sums):
        return replace(grid, scales=2 * grid.scales), sums / [[2], [4]]

    assert merged("importance", doubled).data == merged("importance", unchanged).data


def test_cells_in_other_bins_are_added_on_the_edges_that_they_share(merged):
    def coarse(grid, counts):
        sums = np.add.reduceat(counts, np.cumsum(grid.cell_bins) - grid.cell_bins, axis=1)
        return replace(grid, cell_bins=np.ones_like(grid.cell_bins)), sums

    def fine(grid, counts):
        halves = np.stack([counts // 2, counts - counts // 2], axis=2).reshape(2, -1)
        return replace(grid, cell_bins=2 * grid.cell_bins), halves

    expected, found = merged("faded", unchanged).data, merged("faded", coarse)
    assert merged("faded", fine).data == expected
    assert "other bins" in found.stderr
    (row,), (finer,) = found.data["rows"], expected["rows"]
    assert row["threshold"] > finer["threshold"]
    assert 0.9 * finer["pfa"] < row["pfa"] < finer["pfa"]


UNKNOWN = {"histogram": histogram(), "steps": steps(), "misnamed": histogram(name="rayleigh")}


@pytest.mark.parametrize("rule", ["linear", "majority"])
@pytest.mark.parametrize("name", UNKNOWN)
def test_merge_needs_no_distribution(cli, file, tmp_path, name, rule):
    net = NET.replace(fading=[UNKNOWN[name], ff.Shadowing(2)])
    result = run(file, net, rule, assumed=net.replace(noise_var=0.08))
    found = cli("merge", file, "--json").data
    assert [row["pd"] for row in found["rows"]] == [result.pd]
    held = json.loads(file.read_text())["scenario"]
    assert found["scenario"] == {key: held[key] for key in ("network", "assumed")}

    # A histogram holds a whole ROC, and the counts of a vote hold one point.
    picture, voting = tmp_path / "roc.svg", rule == "majority"
    shown = cli("merge", file, "--plot", picture, code=2 if voting else 0)
    assert f"fading scipy:{UNKNOWN[name].distribution.dist.name}+shadowing:2" in shown.stdout
    assert f"{result.pd:#.4g}" in shown.stdout
    assert ("does not hold the fading's distribution" in shown.stderr) == voting
    assert picture.exists() != voting


@pytest.mark.parametrize(
    "axes",
    [
        {"sensors": [2, 5], "snr_db": [0, 3]},
        {"fading": [histogram(), steps()]},
        {"noise": [ff.UncertainNoise(RISING)]},
    ],
    ids=lambda axes: next(iter(axes)),
)
def test_merge_of_a_sweep_needs_no_distribution(cli, file, axes):
    table = run(file, NET.replace(fading=steps()), ["linear", "or"], **swept(**axes))
    assert cli("merge", file, "--json").data["rows"] == table.rows
