"""Fading, noise, links and edges in scenarios, in sensor tables and in arrays."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastfuse as ff
from fastfuse.model.description import describe, make_fading, spelling_of, to_toml

PLACES = [[0, 0], [3, 4]]
GAINS = np.array([[0.5, 1.25], [2.0, 0.125], [1.5, 3.0]])
BASE = ff.Network([1, 2], 0.5)
ENSEMBLE = 'fading = { model = "ensemble", gains = "%s" }\n'


@pytest.fixture
def load(tmp_path):
    def run(text, table=None):
        if table:
            (tmp_path / "sensors.csv").write_text(table)
        sensors = 'sensors = "sensors.csv"\nnoise_var = 1' if table else "noise_var = [1, 2]"
        (tmp_path / "net.toml").write_text(f"[network]\n{sensors}\nsnr = 0.5\n{text}")
        return ff.load_scenario(tmp_path / "net.toml")

    return run


@pytest.mark.parametrize(
    "changes",
    [
        {"signal": "gaussian", "bit_error": [0, 0.1], "loss": 0.2},
        {"fading": (ff.Rayleigh(), ff.Shadowing([3, 6]), ff.Shadowing(2, shared=True))},
        {"fading": (ff.Nakagami(2), ff.Rice([0, 3]), ff.Swerling([1, 4]))},
        {"fading": ff.Fading(stats.weibull_min(1.5, scale=2), shared=True)},
        {"fading": (ff.Ensemble(GAINS), ff.PathLoss(PLACES, [[1, 1], [2, 2]], [2, 3], 0.5))},
        {"noise": ff.UncertainNoise([1, 2], worst_case=True)},
        {"noise": ff.EstimatedNoise(20)},
    ],
    ids=lambda changes: "+".join(changes),
)
def test_a_described_scenario_reads_back_the_same(changes, tmp_path):
    net, quantizer = BASE.replace(**changes), ff.ThresholdQuantizer([[], [9, 30]], [[], [1, 2, 4]])
    (tmp_path / "net.toml").write_text(to_toml(describe(net, quantizer, BASE)))
    found = ff.load_scenario(tmp_path / "net.toml")
    assert (found.network, found.quantizer, found.assumed) == (net, quantizer, BASE)


@pytest.mark.parametrize(
    ("word", "factors"),
    [
        ("none", []),
        ("rice:3+shadowing:6.5:shared", [ff.Rice(3), ff.Shadowing(6.5, shared=True)]),
        ("nakagami:1/2.5", [ff.Nakagami([1, 2.5])]),
        ("rayleigh:shared", [ff.Rayleigh(shared=True)]),
    ],
)
def test_a_word_is_read_and_written(word, factors):
    assert make_fading(word) == factors
    assert spelling_of("fading", factors) == word


def test_other_ways_to_write_a_word():
    assert make_fading("Rice:k=1e+2, scipy:gamma:2") == [ff.Rice(100), ff.Fading(stats.gamma(2.0))]


def test_columns_complete_the_models(load):
    table = (
        "x (m),y (m),Nakagami m,sigma_db,BER,loss,noise samples\n0,0,1,3,0.01,0,8\n3,4,2,6,0,0.5,9"
    )
    text = """noise = "estimated"
    fading = ["nakagami", "shadowing:2:shared", "shadowing", "path-loss:source=1/1"]
    """
    fading = [ff.Nakagami([1, 2]), ff.Shadowing(2, shared=True), ff.Shadowing([3, 6])]
    assert load(text, table).network == BASE.replace(
        noise_var=1,
        fading=[*fading, ff.PathLoss(PLACES, [1, 1])],
        noise=ff.EstimatedNoise([8, 9]),
        bit_error=[0.01, 0],
        loss=[0, 0.5],
    )


def test_columns_that_only_share_a_heading_change_nothing(load):
    with pytest.warns(ff.FastfuseWarning, match=r"'x' \(no fading.*'k'.*'loss' \(it holds no"):
        found = load("", "gain,x,k,loss\n1,12 m,3,2.5\n2,n/a,4,3.5")
    assert found.network == ff.Network(1, 0.5, gain=[1, 2])


def test_a_rectangle_of_sources_is_the_centres_of_its_cells(load):
    text = (
        '[[network.fading]]\nmodel = "path-loss"\nsource = { x = [0, 6], y = [0, 4], points = 3 }'
    )
    source = load(text, "x,y,z\n0,0,2\n3,4,1").network.fading.source
    assert source.tolist() == [[x, y, 0] for y in (1, 3) for x in (1, 3, 5)]


def test_edges_are_worked_out_for_the_assumed_network(load):
    found = load("[quantizer]\nlocal_pfa = 0.1\n[assumed]\nnoise_var = 3")
    assert np.ravel(found.quantizer.edges) == pytest.approx(3 * stats.chi2.isf(0.1, 10))
    fitted = load('[quantizer]\nmodel = "fitted"', "bits\n2\n1")
    assert fitted.quantizer == ff.ThresholdQuantizer.fitted(fitted.network, [2, 1])


WRITERS = {
    "g.npy": lambda path: np.save(path, GAINS.astype(">f4")),
    "numpy.txt": lambda path: np.savetxt(path, GAINS, header="gains, measured"),
    "pandas.csv": lambda path: pd.DataFrame(GAINS).to_csv(path),
    "numbered.csv": lambda path: pd.DataFrame(GAINS).to_csv(path, index=False),
    "german.csv": lambda path: pd.DataFrame(GAINS, columns=["Süd", "Nord"]).to_csv(
        path, sep=";", decimal=",", index=False, encoding="utf-16"
    ),
    "swapped.csv": lambda path: pd.DataFrame(GAINS[:, ::-1], columns=["b", "a"]).to_csv(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_an_ensemble_as_programs_save_it(load, tmp_path, name):
    WRITERS[name](tmp_path / name)
    found = load(ENSEMBLE % name + 'names = ["a", "b"]')
    assert found.network.fading == ff.Ensemble(GAINS)
    assert tmp_path / name in found.sources


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.csv", "1,2\n3", "row 2: 1 cells, after rows of 2"),
        ("g.csv", "1,2\n3,much", "row 2, column 2: 'much' is not a number"),
        ("g.csv", "nan,nan\n3,4", "row 1, column 1: 'nan' is not a number"),
        ("g.csv", "1,2\n#DIV/0!,4", "row 2, column 1: '#DIV/0!' is not a number"),
        ("g.csv", "a,b", "no rows of numbers"),
        ("g.csv", "1,2,3", "must be for each of the 2 sensors"),
        ("g.npy", "1,2", "cannot read"),
    ],
)
def test_a_bad_ensemble_is_located(load, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ff.InputError, match=message):
        load(ENSEMBLE % name)


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ('fading = "raleigh"', None, "did you mean 'rayleigh'"),
        ('fading = "rice"', None, "the rice model needs k"),
        ('fading = "rayleigh:2"', None, "'2' too many"),
        ('fading = { model = "rice", m = 2 }', None, "m has no meaning for the rice model"),
        ("noise = 0.1", None, "The noise power is noise_var"),
        ('noise = "uncertain:1+estimated:4"', None, "of one kind"),
        ('fading = "path-loss:source=1/1"', "x\n1\n2", "columns x and y"),
        ('fading = "nakagami"', "m\n1\n0.2", "row 3, column nakagami_m: m must be"),
        ("", "loss\n0.1\n1.5\n0.2", "row 3, column loss: loss must be"),
        ("[assumed]\nnoise_var = 1\nsensors = 3", None, "assumed must have the network's sensors"),
    ],
)
def test_a_bad_model_is_located(load, text, table, message):
    with pytest.raises(ff.InputError, match=message):
        load(text, table)
