"""What is said of clusters, weights and strata before any chain runs."""

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from mi_copula._data.columns.cluster_ids import cluster_notes
from mi_copula._data.columns.describing import describe
from mi_copula._data.columns.roles import read_roles


@pytest.fixture
def data(rng):
    g = np.repeat(np.arange(30), 6)
    y = rng.normal(size=30)[g] + rng.normal(size=180)
    table = pd.DataFrame({"g": g, "x": rng.normal(size=180), "y": y, "w": rng.uniform(1, 3, 180)})
    own = pd.Series(rng.normal(size=30)[g]).mask(g < 3)
    return table.assign(y=table.y.mask(rng.random(180) < 0.2), own=own, rater=np.arange(180) % 7)


def described(table, **design):
    return describe(table, read_roles(table.columns, *[None] * 5, **design))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": ["g", "rater", "x"]}, "one column or two"),
        ({"cluster": "g", "ignore": "g"}, "both ignore and cluster"),
        ({"cluster": "own"}, "every row needs its cluster"),
        ({"strata": "own"}, "every row needs its stratum"),
        ({"weights": "own"}, "A weight cannot be imputed"),
        ({"weights": "x"}, "not negative"),
        ({"cluster": "g", "copula": "mixture"}, "`cluster` cannot be used with copula='mixture'"),
        ({"weights": "w", "copula": "t"}, "`weights` cannot be used with copula='t'"),
        ({"cluster": "g", "method": "plugin"}, "method='plugin'"),
        ({"cluster": "g", "group": "rater", "separate": True}, "separate=True"),
        ({"analysis": "y ~ x + (1 | g)", "subsample": 100}, "`subsample`"),
        ({"cluster": "g", "analysis": "y ~ x + (1 | rater)"}, "not in `cluster`"),
        ({"analysis": "y ~ x + (1 | g) + (1 | rater)"}, "crossed"),
        ({"cluster": "g", "analysis": "own ~ x"}, "belongs to the clusters"),
        ({"cluster": "g", "analysis": "Surv(w, x > 0) ~ y + strata(g)"}, "both strata and"),
        ({"cluster": "g", "censored": {"own": (None, 9)}}, "cannot be `censored`"),
        ({"cluster": "g", "id": "g", "time": "rater", "outcome": "y"}, "is the unit already"),
        ({"id": "g", "time": "x", "outcome": "y"}, "the subject as `cluster`"),
    ],
)
def test_refusals_name_their_cause(data, options, message):
    with pytest.raises(mic.DataError, match=message):
        mic.fit(data, **options)


def test_a_column_is_the_clusters_only_if_chance_does_not_explain_that(data):
    alone = data.assign(g=data.g.mask(data.index == 0, -1), rare=data.index == 0)
    alone["once"] = data.x.where(data.index % 6 == 1)
    levels = {column.label: column.level for column in described(alone, cluster="g").columns}
    assert [label for label, level in levels.items() if level] == ["own"]


def test_a_slip_in_a_clusters_column_is_pointed_out(data):
    data.loc[100, "own"] = 5.0
    assert "not in row 100" in described(data, cluster="g").notes[0]


def test_levels_that_say_nothing_are_left_out_and_many_strata_are_one(data):
    data = data.assign(row=range(180), same=data.g + 1, few=data.g % 3)
    assert described(data, cluster=["g", "row"]).levels == ((0,),)
    assert described(data, cluster=["g", "same"]).levels == ((0,),)
    assert described(data, strata="g").levels == ((0,),)
    assert described(data, strata="few").levels == ()


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d,
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.assign(g="s" + d.g.astype(str)),
        lambda d: d.assign(y=d.x.mask(d.x > 1)).drop(columns="own").rename(columns={"g": "siteID"}),
    ],
)
def test_an_id_that_is_not_named_brings_a_note(data, change):
    data = change(data)
    (note,) = cluster_notes(data, list(data))
    assert f"cluster={data.columns[0]!r}" in note


def test_a_year_and_years_of_schooling_bring_none(rng):
    year, school = np.repeat(np.arange(1980, 2020), 20), rng.binomial(20, 0.6, 800)
    y = np.sin(year / 6) + 0.2 * school + rng.normal(size=800)
    data = pd.DataFrame({"year": year, "school": school, "y": np.where(y > 4, np.nan, y)})
    assert not list(cluster_notes(data, list(data)))
