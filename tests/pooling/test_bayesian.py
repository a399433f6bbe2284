import warnings

import pytest
from scipy import stats

import mi_copula as mic

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import pymc as pm


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Passing `log_likelihood`", "ignore:The analysis may not")
def test_requested_groups_hold_each_imputations_own_values(trial_stack):
    def build(frame):
        with pm.Model() as model:
            scores = pm.Data("scores", frame["week12"].to_numpy())
            pm.Normal("y", pm.Normal("mean", 15, 10), 8.0, observed=scores)
        return model

    stack, wanted = trial_stack.isel(imputation=[0, 1]), {"log_likelihood": True, "log_prior": True}
    options = {"draws": 50, "tune": 60, "discard_tuned_samples": False}
    found = mic.pool_bayesian(stack, build, seed=1, idata_kwargs=wanted, **options)
    means = found.posterior["mean"].values
    scores = stack["week12"].values[found.log_likelihood["imputation"].values]
    assert found.log_likelihood["y"].values == pytest.approx(
        stats.norm.logpdf(scores, means[..., None], 8)
    )
    assert found.log_prior["mean"].values == pytest.approx(stats.norm.logpdf(means, 15, 10))
    assert found.warmup_posterior.sizes["draw"] == 120
    assert found.posterior.attrs["compilations"] == 1
