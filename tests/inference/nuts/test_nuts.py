"""NUTS and Gibbs are written apart and sample one model, so each checks the other."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mi_copula as mic
from mi_copula._base.optional import require
from mi_copula._numerics.rhat import rhat_and_ess
from tests.helpers import Z, hide, imputed

pm, az = require("pymc", "This test"), require("arviz", "This test")
QUICK = {"chains": 2, "draws": 400}


def mean_and_error(draws):
    """The posterior mean, sd and Monte Carlo error of each quantity in (chain, draw, ...)."""
    traces = np.moveaxis(np.reshape(draws.values, (*draws.shape[:2], -1)), 2, 0)
    sd = traces.std(axis=(1, 2))
    return traces.mean(axis=(1, 2)), sd, sd / np.sqrt(rhat_and_ess(traces)[1])


def assert_agree(one, other):
    for name in one.posterior.posterior.data_vars:
        (a, sd_a, error_a), (b, sd_b, error_b) = (
            mean_and_error(model.posterior.posterior[name]) for model in (one, other)
        )
        allowed = Z * np.hypot(error_a, error_b) + 1e-9
        assert (np.abs(a - b) <= allowed).all(), name
        assert (np.abs(sd_a - sd_b) <= allowed).all(), name


def both(data, sampler=QUICK, **options):
    nuts = mic.fit(data, method="pymc", sampler=sampler, seed=1, **options)
    return nuts, mic.fit(data, seed=1, **options)


@pytest.fixture(scope="module")
def skewed():
    data, _ = mic.datasets.simulate(300, 3, margin=lambda z: np.exp(0.8 * z), seed=1)
    return both(data, repeated=list(data), structure="ar1")


@pytest.mark.slow
def test_the_posteriors_agree_under_dropout(skewed):
    assert_agree(*skewed)
    nuts, gibbs = (imputed(model.impute(m=100, seed=1), "y3").mean(axis=1) for model in skewed)
    assert stats.ks_2samp(nuts, gibbs).pvalue > 1e-4


@pytest.mark.slow
def test_the_posteriors_agree_with_scattered_gaps_and_covariates(rng):
    data = mic.datasets.simulate(500, 4, rho=0.5, dropout="none", seed=1).data
    data = hide(data, rng, 0.1).assign(arm=rng.choice(["p", "q"], 500))
    options = {"repeated": ["y2", "y3", "y4"], "group": "arm", "margins": "normal"}
    assert_agree(*both(data, structure="unstructured", **options))


@pytest.mark.slow
def test_the_posteriors_agree_on_ratings_and_binary_columns():
    data = mic.datasets.simulate(150, 3, rho=0.5, dropout="completely random", seed=1).data
    data["y1"] = np.digitize(data["y1"], [-1, 0, 1])
    data["y2"] = (data["y2"] > 0).astype(float).mask(data["y2"].isna())
    assert_agree(*both(data, {**QUICK, "tune": 300}, structure="cs"))


@pytest.mark.parametrize("structure", ["banded", "toeplitz", "cs+ar1", "unstructured"])
def test_each_prior_gives_matrices_of_its_structure(structure):
    from mi_copula._inference.nuts.correlations import correlation_prior

    with pm.Model():
        matrix = correlation_prior(structure, np.arange(4), None, "")
    draws = pm.draw(matrix, 1000, random_seed=1)
    assert np.linalg.eigvalsh(draws).min() > 0
    assert np.diagonal(draws, 0, 1, 2) == pytest.approx(1)
    if structure == "unstructured":
        assert stats.kstest(draws[:, 3, 2], stats.beta(2, 2, -1, 2).cdf).pvalue > 1e-4
    else:
        assert draws[:, 0, 1] == pytest.approx(draws[:, 2, 3])


@pytest.mark.slow
@pytest.mark.parametrize("prior", [pm.Uniform.dist(0.1, 0.2), stats.uniform(0.1, 0.1)])
def test_a_prior_on_rho_is_obeyed_and_the_model_can_be_extended(prior):
    data, _ = mic.datasets.simulate(40, 3, seed=1)
    options = {"structure": "ar1", "margins": "normal", "rho": prior, "sampler": QUICK}
    model = mic.fit(data, repeated=list(data), method="pymc", seed=1, **options)
    rho = model.posterior.posterior["rho"]
    assert 0.1 < rho.min() < 0.15 < rho.mean() < rho.max() < 0.2
    if hasattr(prior, "logpdf"):
        with model.pymc_model as extended:
            pm.Normal("earlier_study", extended["rho"], 0.003, observed=0.12)
        model = model.resample(seed=1)
        assert float(model.posterior.posterior["rho"].mean()) == pytest.approx(0.12, abs=0.003)
        events = pd.DataFrame({"visit": "y3", "strategy": "LMCF"}, data.dropna().index[:3])
        with pytest.raises(mic.DataError, match="would lose 'earlier_study'"):
            model.impute(events=events)


@pytest.mark.slow
def test_arviz_takes_the_posterior_as_it_is(skewed):
    for model in skewed:
        with warnings.catch_warnings():
            # The diagonal of the matrix is constant, which ArviZ remarks on.
            warnings.simplefilter("ignore")
            table = az.summary(model.posterior)
            az.plot_trace(model.posterior)
        assert {"rho", "correlation[y1, y3]", "median[y3]"} <= set(table.index)
        assert "rho: 0." in model.summary()
    require("matplotlib.pyplot", "This test").close("all")


def test_what_cannot_be_modelled_is_refused_by_name(rng):
    data = mic.datasets.simulate(30, 3, seed=1).data
    with pytest.raises(mic.DataError, match="nominal column 'site'"):
        mic.fit(data.assign(site=[None, "a", "b", "c", "a"] * 6), method="pymc")
    with pytest.raises(mic.DataError, match="needs one of the structures"):
        mic.fit(data, method="pymc", rho=stats.beta(2, 2))
    with pytest.raises(mic.DataError, match="rho is a prior"):
        mic.fit(data, method="pymc", structure="ar1", rho=0.5)
    with pytest.raises(mic.DataError, match="no mass"):
        mic.fit(data, method="pymc", structure="banded", rho=stats.uniform(0.8, 0.1))
    large = mic.datasets.simulate(30_000, 2, margin=np.sign, seed=1).data
    with pytest.raises(mic.DataError, match="discrete column 'y1', 'y2'"):
        mic.fit(large, repeated=list(large), method="pymc")


@pytest.mark.parametrize("swappable", [True, False])
@pytest.mark.slow
def test_a_bayesian_analysis_is_the_mixture_over_imputations(trial_stack, swappable):
    def build(frame):
        values = frame["week12"].to_numpy()
        with pm.Model() as model:
            offset = pm.Data("offset", frame["week8"].mean())
            observed = pm.Data("values", values) if swappable else values
            pm.Normal("y", pm.Flat("change") + offset, 1.0, observed=observed)
        return model

    stack = trial_stack.isel(imputation=[0, 1, 2])
    posterior = mic.pool_bayesian(stack, build, seed=1, draws=400, tune=300).posterior
    means = posterior["change"].groupby("imputation").mean(...).values
    expected = (stack["week12"] - stack["week8"]).mean("row").values
    assert means == pytest.approx(expected, abs=Z / np.sqrt(160 * posterior.attrs["worst_ess"]))
    assert posterior.attrs["compilations"] == (1 if swappable else 3)
    assert posterior.attrs["worst_r_hat"] < 1.05 < rhat_and_ess(posterior["change"].values[None])[0]
