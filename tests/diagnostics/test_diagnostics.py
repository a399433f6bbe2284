import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mi_copula as mic
from tests.helpers import Z, correlated, hide


def test_patterns_are_counted():
    data = pd.DataFrame({"rows": [1, None, None, 4, None], "b": [1, 2, 3, None, None]})
    table = mic.checks.patterns(data)
    assert table.index.tolist() == [(2, 1), (1, 0), (1, 1), (1, 2)]
    assert table.iloc[0].tolist() == [True, False]


@pytest.mark.parametrize(("kind", "slope"), [("random", 1.0), ("completely random", 0.0)])
def test_dropout_is_related_to_earlier_values_as_simulated(kind, slope):
    data, _ = mic.datasets.simulate(4000, 2, dropout=kind, rate=0.3, strength=1.0, seed=1)
    result = mic.checks.dropout(data)
    assert result.monotone
    assert result.visits.loc["y2", "left"] == data["y2"].isna().sum()
    assert np.log(result.odds_ratio) == pytest.approx(slope, abs=Z / np.sqrt(4000 * 0.12))
    assert (result.p_value < 1e-4) == bool(slope)


def test_a_return_is_not_monotone(rng):
    data = correlated(rng)
    data.loc[0, "b"] = np.nan
    result = mic.checks.dropout(data)
    assert result.visits["skipped"].tolist() == [0, 1, 0]
    assert "not monotone" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("gaps_in", [["y"], ["x"], ["x", "y"]])
def test_a_u_shape_is_noticed(rng, gaps_in):
    x = rng.standard_normal(300)
    data = pd.DataFrame({"x": x, "y": x**2 + 0.5 * rng.standard_normal(300)})
    data[gaps_in] = hide(data[gaps_in], rng)
    with pytest.warns(mic.ImputationWarning, match="misses how '[xy]' depends on '[xy]'"):
        mic.checks.relations(mic.fit(data, copula="gaussian", seed=1), seed=1)


@pytest.mark.parametrize("margin", [None, np.exp, np.sign])
def test_a_model_that_fits_passes_quietly(rng, margin):
    for _ in range(3):
        data, _ = mic.datasets.simulate(300, 4, margin=margin, seed=rng)
        model = mic.fit(data, repeated=list(data), seed=rng)
        assert not mic.checks.relations(model, seed=rng)["missed"].any()


def test_a_wrong_structure_is_noticed():
    data, _ = mic.datasets.simulate(600, 5, rho=0.8, dropout="none", seed=1)
    with pytest.warns(mic.ImputationWarning, match="another structure"):
        mic.checks.relations(mic.fit(data, structure="cs", seed=1), seed=1)


def test_imputations_needed():
    result = mic.pool_estimates(range(13, 18), range(3, 8))
    assert result.imputations_needed(mc_error=0.1).tolist() == [250]
    assert result.imputations_needed().tolist() == [150]


def test_text_stays_text_in_a_notebook(rng):
    model = mic.fit(hide(correlated(rng, columns=["<b>", "y"]), rng), seed=1)
    result = mic.pool(model.impute(seed=1), "y ~ `<b>`")
    for shown in model, model.summary(), result:
        assert "&lt;b&gt;" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("width", [3, 30])
def test_plots_draw_on_the_given_axes_and_name_every_column(rng, width):
    names = [f"$\\cost{k}$" for k in range(width)]
    data = hide(correlated(rng, 200, names), rng, 0.1)
    model = mic.fit(data, repeated=names, margins="normal", seed=1)
    stack = model.impute(m=5, seed=1)
    result = mic.pool(stack, f"`{names[0]}` ~ " + " + ".join(f"`{name}`" for name in names[1:]))
    plots = mic.plots
    for plot, subject in (
        (plots.missingness, data),
        (plots.distributions, stack),
        (plots.trajectories, stack),
        (plots.correlation, model),
        (plots.forest, result),
    ):
        ax = Figure().subplots()
        assert plot(subject, ax=ax) is ax
        ax.figure.draw_without_rendering()
        labels = " ".join(text.get_text() for text in ax.get_xticklabels() + ax.get_yticklabels())
        assert all(f"cost{k}" in labels for k in range(1, width))


def test_the_forest_plot_shows_the_pooled_intervals(trial_stack):
    result = mic.pool(trial_stack, "week12 ~ arm + baseline")
    (lines,) = mic.plots.forest(result, ax=Figure().subplots()).collections
    drawn = np.array(lines.get_segments())[..., 0]
    assert drawn == pytest.approx(result.to_frame()[["conf_low", "conf_high"]].values[1:])


def test_one_categorical_column_is_drawn_as_shares(rng):
    data = hide(correlated(rng).assign(kind=rng.choice(list("xyz"), 100)), rng)
    ax = mic.plots.distributions(mic.impute(data, m=3, seed=1), "kind", ax=Figure().subplots())
    shares = data["kind"].value_counts(normalize=True).sort_index()
    assert [bar.get_height() for bar in ax.containers[0]] == pytest.approx(shares.tolist())
