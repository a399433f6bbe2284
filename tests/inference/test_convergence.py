import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import mi_copula as mic
from mi_copula._inference.gibbs import sampling as gibbs
from mi_copula._numerics.rhat import rhat_and_ess
from tests.helpers import Z, correlated, imputed


@pytest.fixture(scope="module")
def az():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    return arviz


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
@pytest.mark.parametrize("tied", [False, True])
def test_figures_agree_with_arviz(az, rng, memory, tied):
    trace = lfilter([1], [1, -memory], rng.standard_normal((4, 500)))
    trace = np.rint(trace) if tied else trace
    rhat, ess = rhat_and_ess(trace[None])
    assert rhat[0] == pytest.approx(float(az.rhat(trace)), rel=1e-9)
    # The two differ only in how they treat the last lag of the sum.
    assert ess[0] == pytest.approx(float(az.ess(trace, method="bulk")), rel=0.05)


@pytest.mark.parametrize("draws", [200, 201])
def test_chains_of_unequal_spread_are_noticed(az, rng, draws):
    traces = rng.standard_normal((3, 4, draws)) * np.array([[0.1], [0.1], [3], [3]])
    traces[1] += 100
    rhat = rhat_and_ess(traces)[0]
    assert rhat == pytest.approx([float(az.rhat(trace)) for trace in traces], rel=1e-9)
    assert rhat.min() > 1.4


def test_two_equally_common_values_have_an_r_hat(rng):
    trace = rng.permutation(np.arange(800) % 2).reshape(1, 4, 200).astype(float)
    assert rhat_and_ess(trace)[0] < 1.1


def test_chains_that_disagree_are_noticed(rng):
    trace = rng.standard_normal((1, 4, 200))
    trace[0, 0] += 2
    rhat, ess = rhat_and_ess(trace)
    assert rhat[0] > 1.2
    assert ess[0] < 50


def mostly_gaps(rng):
    data = correlated(rng, 400, "ab")
    data.loc[30:, "b"] = np.nan
    data.loc[0, "a"] = np.nan
    return data


def test_slow_chains_run_longer(rng):
    mixing = mic.fit(mostly_gaps(rng), seed=1)._fitted.posterior.convergence
    assert mixing.converged
    assert mixing.sweeps > 200


def test_chains_that_run_out_of_budget_warn(rng, monkeypatch):
    monkeypatch.setattr(gibbs, "_MOST_ROUNDS", 0)
    monkeypatch.setattr(gibbs, "_FEWEST_ROUNDS", 0)
    with pytest.warns(mic.ImputationWarning, match="did not converge.*'b'"):
        model = mic.fit(mostly_gaps(rng), seed=1)
    assert "NOT reached" in model.summary()


def test_draws_behind_imputations_are_independent_even_from_slow_chains(rng):
    model, m = mic.fit(mostly_gaps(rng), seed=1), 400
    posterior = model._fitted.posterior

    class InOrder:
        """Keeps the draws in the order of their chains."""

        permutation = staticmethod(np.arange)
        random, spawn = rng.random, rng.spawn

    correlation = posterior.independent(m, InOrder, model._workers).correlation[:, 0, 1]
    assert abs(np.corrcoef(correlation[1:], correlation[:-1])[0, 1]) < Z / np.sqrt(m)
    assert len(np.unique(imputed(model.impute(m=m, seed=1), "b").mean(axis=1))) == m
