"""The machinery that the Bayesian models share, through csr."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, special

from runoff.models import get_model
from runoff.models.bayes.sampler import cache
from runoff.models.bayes.sampler.chains import Chains
from runoff.models.bayes.sampler.convergence import diagnose, other_peaks

from support import triangle

ROWS = "50 80 95 99 101 102 / 55 90 99 106 107 / 48 83 97 100 / 60 92 110 / 52 88 / 57"
DATA = triangle(ROWS)
CSR = get_model("csr")


def in_new_process(script, **environment):
    paths = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", f"import sys\nfrom runoff.models import get_model\n{script}"],
        env={**os.environ, "PYTHONPATH": paths, **environment},
        capture_output=True,
        text=True,
    )
    assert done.stderr == ""
    return done.stdout.strip()


def test_options_are_checked_without_the_heavy_libraries():
    heavy = {"arviz", "arviz_stats", "numba", "nutpie", "pymc", "pytensor", "xarray"}
    script = f"get_model('csr', gamma_sd=0.1); print(sorted({heavy} & set(sys.modules)))"
    assert in_new_process(script) == "[]"


def test_a_later_process_on_one_core_gives_the_same_bits_silently_and_without_pymc(tmp_path):
    draws = CSR.fit(DATA, seed=7).draws
    script = f"""
import numpy, support
forecast = get_model("csr").fit(support.triangle("{ROWS}"), seed=7)
numpy.save(r"{tmp_path / "draws.npy"}", forecast.draws)
print(sorted({{"arviz", "nutpie", "pymc", "pytensor"}} & set(sys.modules)))
"""
    assert in_new_process(script, RUNOFF_SAMPLER_CORES="1") == "[]"
    np.testing.assert_array_equal(np.load(tmp_path / "draws.npy"), draws)


def test_other_sizes_and_priors_share_one_compilation():
    with_options = get_model("csr", gamma_sd=0.1, logelr_mean=0, alpha_sd=1)
    assert with_options.density(triangle("5 8 / 6 9 / 7")).code is CSR.density(DATA).code


def test_the_diagnostics_are_what_arviz_reads_from_the_trace():
    import arviz

    forecast = CSR.fit(DATA)
    trace, diagnostics = forecast.trace, forecast.diagnostics
    assert set(trace["posterior"]) == {"a", "alpha", "beta", "gamma", "logelr", "sigma"}
    assert diagnostics["r_hat"] == pytest.approx(max(v.max() for v in arviz.rhat(trace).values()))
    assert diagnostics["ess"] == pytest.approx(min(v.min() for v in arviz.ess(trace).values()))
    total = trace["predictions"]["ultimate"].sum("origin")
    assert diagnostics["ess_total"] == pytest.approx(float(arviz.ess(total)))
    assert diagnostics["divergences"] == trace["sample_stats"]["diverging"].sum()


@pytest.mark.parametrize("length", [10, 11, 301])
@pytest.mark.parametrize("memory", [-0.9, 0.0, 0.6, 1.0])
def test_the_diagnostics_are_arviz_s_for_short_tied_alternating_and_stuck_chains(length, memory):
    import arviz

    steps = np.random.default_rng(length).standard_normal((4, length))
    draws = np.round(signal.lfilter([1], [1, -memory], steps) * [[1], [1], [1], [2]], 1)
    found = diagnose(Chains({"x": draws}, {"diverging": np.zeros((4, length))}), draws.ravel())
    assert found["r_hat"] == pytest.approx(float(arviz.rhat(draws)), rel=1e-10)
    assert found["ess"] == found["ess_total"] == pytest.approx(float(arviz.ess(draws)), rel=1e-10)


@pytest.mark.parametrize("sampler", ["hmc", "nuts"])
def test_the_draws_follow_the_density(sampler):
    """By parts, a gradient has the mean 0, and its product with its own coordinate the mean -1."""
    import arviz

    model = get_model("csr", sampler=sampler, variance_step=0.01, draws=2000, retries=0)
    posterior, density = model.fit(DATA).trace["posterior"], model.density(DATA)
    positions = np.dstack([special.logit(posterior["a"] / 0.01), posterior["gamma"]])
    gradients = np.array([[density(position)[1] for position in chain] for chain in positions])
    products = (positions - positions.mean(axis=(0, 1))) * gradients + 1
    for zero_on_average in np.moveaxis(np.dstack([gradients, products]), 2, 0):
        assert abs(zero_on_average.mean()) < 4 * arviz.mcse(zero_on_average)


@pytest.mark.parametrize(("retries", "step_sizes"), [(0, 1), (1, 4)])
def test_the_last_retry_is_left_to_nuts_whose_chains_each_have_a_step_size(retries, step_sizes):
    statistics = get_model("csr", draws=10, retries=retries).fit(DATA).trace["sample_stats"]
    assert len(np.unique(statistics["step_size"][:, -1])) == step_sizes


def test_an_unconverged_fit_is_retried_and_then_doubted():
    forecast = get_model("csr", draws=10, tune=20, retries=1).fit(DATA)
    assert len(forecast.draws) == 4 * 20
    assert "Sampled again" in forecast.notes[-1]
    assert "has not converged" in forecast.doubts[-1]


def test_a_retry_that_converges_leaves_no_doubt():
    forecast = get_model("csr", draws=50, retries=5, variance_step=0.01).fit(DATA)
    assert "Sampled again" in forecast.notes[-1]
    assert not forecast.doubts


def test_chains_that_agree_only_after_lying_far_apart_are_warned_of():
    [warning] = other_peaks([1.7, 1.02, 1.004])
    assert "R-hat 1.70" in warning
    assert other_peaks([1.004]) == other_peaks([1.05, 1.004]) == []
    assert other_peaks([1.7, 1.6]) == [], "That fit is in doubt already."


def test_a_mean_made_by_a_few_wild_draws_is_doubted():
    erratic = triangle("1 900 2 800 5 700 / 500 1 900 3 800 / 2 700 1 900 / 900 1 600 / 1 800 / 9")
    doubts = get_model("csr", variance_step=10).fit(erratic).doubts
    assert any("largest 1% of the draws" in doubt for doubt in doubts)


def test_a_bad_number_of_cores_is_named(monkeypatch):
    monkeypatch.setenv("RUNOFF_SAMPLER_CORES", "all")
    with pytest.raises(ValueError, match="RUNOFF_SAMPLER_CORES"):
        CSR.fit(DATA)


class Maker:
    """Hands the cache real machine code, and counts how often it is asked to."""

    def __init__(self):
        self.code, self.calls = CSR.density(DATA).code, 0

    def __call__(self):
        self.calls += 1
        return self.code


def test_those_who_ask_at_once_share_one_compilation_and_are_told_once(tmp_path, caplog):
    make = Maker()
    caplog.set_level("INFO", cache.log.name)
    with ThreadPoolExecutor(4) as pool:
        codes = list(pool.map(lambda _: cache.fetch(tmp_path / "csr.bin", make), range(4)))
    assert make.calls == 1
    assert caplog.messages == [
        "Compiling the csr model. This happens once, and takes up to a minute."
    ]
    assert all(code.libraries == make.code.libraries for code in codes)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-100], lambda b: b[:5000] + b[5000:6000].swapcase() + b[6000:]],
    ids=["empty", "cut short", "altered"],
)
def test_a_damaged_cache_file_is_replaced(tmp_path, damage):
    make, path = Maker(), tmp_path / "csr.bin"
    cache.fetch(path, make)
    sound = path.read_bytes()
    path.write_bytes(damage(sound))
    cache.fetch(path, make)
    assert (make.calls, path.read_bytes()) == (2, sound)


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, caplog):
    caplog.set_level("INFO", cache.log.name)
    (tmp_path / "file").touch()
    make = Maker()
    assert cache.fetch(tmp_path / "file" / "csr.bin", make) is make.code
    assert "Set RUNOFF_CACHE_DIR" in caplog.messages[-1]


def test_the_cache_key_covers_every_file_that_shapes_the_code():
    covered = {path.stem for path in cache._sources(type(CSR))}
    assert covered >= {"csr", "lognormal", "integral", "kernel", "compiler", "leapfrog", "native"}
