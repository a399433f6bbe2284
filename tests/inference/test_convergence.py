import re
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import mi_copula as mic
from mi_copula._inference.gibbs import sampling
from mi_copula._inference.gibbs.schedule import Remedy, Schedule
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


@pytest.fixture
def without_shears(monkeypatch):
    monkeypatch.setattr(sampling, "foreseen", lambda *_: ())
    monkeypatch.setattr(sampling, "can_shear", lambda *_: False)


def test_slow_chains_run_longer(rng, without_shears):
    mixing = mic.fit(mostly_gaps(rng), seed=1)._fitted.posterior.convergence
    assert mixing.converged
    assert mixing.sweeps > 200


@pytest.mark.slow
def test_a_column_that_is_mostly_gaps_is_sheared_from_the_start(rng):
    posterior = mic.fit(mostly_gaps(rng), seed=1)._fitted.posterior
    assert posterior.sheared == (1,)
    assert posterior.convergence.converged
    assert posterior.convergence.sweeps <= 150


@pytest.mark.slow
def test_a_saved_model_runs_on_with_its_shears(rng, tmp_path):
    model = mic.fit(mostly_gaps(rng), seed=1)
    mic.save(model, tmp_path / "model.nc")
    again, m = mic.load(tmp_path / "model.nc"), 500
    assert m > model._fitted.posterior.capacity
    old, new = (imputed(each.impute(m=m, seed=2), "b") for each in (model, again))
    np.testing.assert_array_equal(old, new)


def remedies(ess, can_shear=False, can_simplify=False):
    """All that are tried on a costly table whose effective sample size stays as it is."""
    plan, tried = Schedule.of(1e8, has_analysis=False), []
    while not tried or tried[-1] not in (Remedy.GIVE_UP, Remedy.SIMPLIFY):
        tried.append(plan.next_remedy(ess, can_shear, can_simplify))
    return tried


def test_hopeless_chains_stop_early():
    assert remedies(4) == [Remedy.DOUBLE, Remedy.GIVE_UP]
    assert remedies(20).count(Remedy.DOUBLE) == 3


def test_a_simpler_model_is_the_last_resort():
    assert remedies(4, True, True) == [Remedy.SHEAR, Remedy.SIMPLIFY]
    assert remedies(12, True, True) == [Remedy.SHEAR, Remedy.SHEAR, Remedy.DOUBLE, Remedy.SIMPLIFY]
    assert remedies(40, True, True)[0] == Remedy.TOP_UP


@pytest.mark.slow
def test_chains_that_run_out_of_budget_warn(rng, impatient):
    with pytest.warns(mic.ImputationWarning, match="did not converge.*'b' is 92% gaps.*`ignore`"):
        model = mic.fit(mostly_gaps(rng), seed=1)
    assert "NOT reached" in model.summary()


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda d: d.a + 0.1 * d.b, "'b' is nearly determined by .* 'a'.*`derived`"),
        (lambda d: d.b.where(d.site != "x"), "'b' is never seen where 'site' is 'x'.*`applies`"),
        (lambda d: d.site.mask(d.b > 0, "v").mask(d.index < 8, "w"), "'b' has a level that only"),
        (lambda d: d.b, "Try naming 'b' in `ignore`"),
    ],
)
@pytest.mark.slow
def test_the_warning_says_what_to_do(rng, impatient, change, advice):
    data = correlated(rng, 300, "ab").assign(site=rng.choice(list("xyz"), 300))
    data["b"] = change(data).mask(data.index % 10 == 0)
    with pytest.warns(mic.ImputationWarning) as said:
        mic.fit(data, seed=1, rules="declared")
    assert any(re.search(advice, str(each.message)) for each in said)


@pytest.mark.slow
def test_draws_behind_imputations_are_independent_even_from_slow_chains(rng, without_shears):
    model, m = mic.fit(mostly_gaps(rng), seed=1), 400
    posterior = model._fitted.posterior

    class InOrder:
        """Keeps the draws in the order of their chains."""

        permutation = staticmethod(np.arange)
        random, spawn = rng.random, rng.spawn

    correlation = posterior.independent(m, InOrder, model._workers).correlation[:, 0, 1]
    assert abs(np.corrcoef(correlation[1:], correlation[:-1])[0, 1]) < Z / np.sqrt(m)
    assert len(np.unique(imputed(model.impute(m=m, seed=1), "b").mean(axis=1))) == m
