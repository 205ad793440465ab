"""Users' own rules, and the kernels inside their Numba and Cython code."""

import os
import runpy
import shutil
import subprocess
import sys
import types
from pathlib import Path

import naive
import numba
import numpy as np
import pytest
from naive import NETWORKS, assert_binomial
from scipy import stats

import fastfuse as ff

EXAMPLES = Path(__file__).parents[2] / "examples"
RULES = runpy.run_path(str(EXAMPLES / "custom_rules.py"))
NET = NETWORKS["b"]


@pytest.mark.parametrize("method", ["auto", "waveform"])
def test_the_maximum_against_its_closed_form(method):
    result = ff.simulate(NET, RULES["maximum"], pfa=[0.1, 1e-3], rng=1, method=method)
    for rate, hypothesis in ((result.pfa, 0), (result.pd, 1)):
        below = naive.law(NET, hypothesis).cdf(result.threshold[:, None]).prod(axis=1)
        assert_binomial(rate, 1 - below, result.trials)
    np.testing.assert_allclose(result.pfa, [0.1, 1e-3], rtol=0.005)


def test_voting_against_the_binomial_law():
    net = ff.Network(1, 0.5, sensors=9)
    result = ff.simulate(net, RULES["votes"](np.full(9, 12.0)), pfa=0.05, rng=1)
    assert result.threshold == pytest.approx(5.5, abs=0.1)
    for rate, hypothesis in ((result.pfa, 0), (result.pd, 1)):
        assert_binomial(rate, stats.binom.sf(5, 9, naive.law(net, hypothesis, 0).sf(12)), 1e6)


@pytest.mark.parametrize(
    "quantizer", [ff.AdditiveNoise(1), ff.UniformQuantizer([0, 1, 2, 3, 0, 12], 2)]
)
def test_a_rule_built_from_the_kernels_equals_the_named_one(quantizer):
    weights, centers = ff.fusion_weights(NET, "optimal", quantizer)

    def rule(reports):
        fused = ff.fuse(reports, weights, centers)
        reports[:] = np.nan  # no later trial may see this
        return fused

    exact = ff.analyze(NET, "optimal", quantizer)
    result = ff.simulate(NET, rule, quantizer, threshold=exact.threshold, rng=1)
    assert_binomial([result.pfa, result.pd], [exact.pfa, exact.pd], result.trials)
    assert ff.simulate(NET, rule, quantizer, threshold=exact.threshold, rng=1, threads=3) == result


def test_a_changed_rule_is_not_taken_for_the_old_one(tmp_path):
    levels = np.full(6, 1.0)
    rule, options = RULES["votes"](levels), {"threshold": 2.5, "trials": 1e4, "rng": 1}
    first = ff.simulate(NET, rule, checkpoint=tmp_path / "run", **options)
    assert ff.simulate(NET, numba.njit(rule), checkpoint=tmp_path / "run", **options) == first
    levels *= 2
    assert ff.simulate(NET, rule, **options).pd < first.pd
    with pytest.raises(ff.InputError, match="another rule"):
        ff.simulate(NET, rule, checkpoint=tmp_path / "run", **options)


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        (lambda t: stats.skew(t), {}, "Numba cannot compile the rule '<lambda>'.*skew"),
        (lambda t, k: t[k], {}, "function of one array"),
        (lambda t: t * 2, {}, "must return one real number"),
        (lambda t: t[6], {}, "failed on 6 reports: IndexError"),
        (lambda t: np.log(t[0] - 1), {}, "gave NaN for the reports"),
        (np.max, {}, "a function written in Python"),
        (lambda t: t[0], {"method": "importance"}, "needs a named rule"),
    ],
)
def test_a_bad_rule_gets_a_readable_error(rule, options, message):
    with pytest.raises(ff.InputError, match=message) as caught:
        ff.simulate(NET, rule, **options)
    assert "\n" not in str(caught.value)


def test_the_kernels_in_njit_agree_with_numpy():
    @numba.njit
    def chain(x, bits, weights):
        t = ff.energy(x)
        reports = ff.quantize(t, bits, 4.0, 0.5)
        one = ff.digitize(ff.energy(x[0, 0]), 3, 4.0)
        return (
            t,
            ff.digitize(t, bits, 4.0, 0.5),
            ff.fuse(reports, weights),
            ff.fuse(reports[0], 2, weights),
            one,
        )

    x = np.random.default_rng(1).normal(size=(5, 3, 4)).view(complex)
    x[4, 0, 0] = np.nan
    bits, weights, t = np.array([1, 2, 5]), np.array([1.0, 2, 3]), (np.abs(x) ** 2).sum(axis=2)
    reports = naive.quantize(t, bits, 4.0, 0.5)
    codes = np.nan_to_num(naive.digitize(t, bits, 4.0, 0.5), nan=-1)
    expected = t, codes, reports @ weights, 2 * ((reports[0] - weights) ** 2).sum(), t[0, 0] // 1
    for found, wanted in zip(chain(x, bits, weights), expected, strict=True):
        np.testing.assert_allclose(found, wanted)
    for arguments in ((bits[:2], weights), (bits, weights[:2]), (bits + 30, weights)):
        with pytest.raises(ff.InputError):
            chain(x, *arguments)


@pytest.mark.parametrize(
    ("name", "output"), [("numba_kernels", "700\n"), ("custom_rules", "10 of 20: 0.82")]
)
def test_the_examples_run(name, output, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert output in capsys.readouterr().out


def test_the_cython_example_compiles_and_runs(tmp_path, monkeypatch):
    shutil.copy(EXAMPLES / "cython_kernels.pyx", tmp_path)
    (tmp_path / "setup.py").write_text(
        "import fastfuse, setuptools, Cython.Build\n"
        "modules = Cython.Build.cythonize('*.pyx', include_path=[fastfuse.get_include()])\n"
        "setuptools.setup(ext_modules=modules)\n"
    )
    monkeypatch.setenv("CFLAGS", "-O0")
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "-i"], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    from cython_kernels import statistic

    x, weights = np.random.default_rng(1).normal(size=(70, 9)).astype("f4"), np.arange(70.0)
    codes, fused = statistic(x, 3, 8.0, weights)
    energies = (x.astype(float) ** 2).sum(axis=1)
    np.testing.assert_array_equal(codes, naive.digitize(energies, 3, 8.0))
    assert fused == pytest.approx(naive.quantize(energies, 3, 8.0) @ weights)
    with pytest.raises(ff.InputError, match="bits must be between 0 and 24"):
        statistic(x, 40, 8.0, weights)


def test_numba_works_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would go, which stops even root."""
    copy = shutil.copytree(
        Path(ff.__file__).parent,
        tmp_path / "fastfuse",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (copy / "kernels" / "__pycache__").touch()
    (tmp_path / "home").touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    program = "import fastfuse as ff; print(ff.energy([3.0, 4.0], backend='numba'), ff.__file__)"
    output = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, env=os.environ | places
    )
    assert output.decode().split() == ["25.0", str(copy / "__init__.py")]


def test_a_rule_follows_a_setting_that_it_reads_from_a_module():
    settings = types.ModuleType("settings")

    def rule(reports):
        return (reports > settings.level).sum()

    found = []
    for settings.level in (1.0, 2.0):
        found.append(ff.simulate(NET, rule, threshold=0.5, trials=1e4, rng=1).pd)
    assert found[1] < found[0]
