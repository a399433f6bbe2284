"""What only looks like a rule."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mi_copula as mic
from benchmarks.rule_tables import DROPOUT, NAMING, WITH_A_RULE, contradictions, without_rules
from tests.helpers import hide

SEEDS = st.integers(0, 2**32)


@given(
    SEEDS,
    st.sampled_from([20, 100, 600]),
    st.sampled_from([0.9, 0.99, 0.995]),
    st.sampled_from(["normal", "trending", "skewed", "rounded", "ordinal"]),
    st.sampled_from(DROPOUT),
    st.sampled_from(NAMING),
)
def test_strong_correlation_with_dropout_is_no_rule(seed, rows, rho, margin, dropout, naming):
    _, data, options = without_rules(
        np.random.default_rng(seed), rows, rho, margin, dropout, naming
    )
    assert mic.checks.rules(data, **options) == {}


@pytest.mark.parametrize(
    "names",
    [
        ["y1", "y2"],
        ["before", "after"],
        ["baseline", "week4"],
        ["pain_entry", "pain_exit"],
        ["oak", "elm", "fir"],
    ],
    ids="-".join,
)
@pytest.mark.parametrize("dropout", [False, True])
def test_no_order_among_repeated_measures(rng, names, dropout):
    growth = rng.exponential(2, (500, len(names))).cumsum(axis=1)
    gaps = rng.random(growth.shape) < 0.15
    gaps = np.logical_or.accumulate(gaps, axis=1) if dropout else gaps
    data = pd.DataFrame(rng.normal(100, 8, (500, 1)) + growth, columns=names).mask(gaps)
    assert mic.checks.rules(data) == {}


def test_nor_among_two_that_are_declared(rng):
    data = pd.DataFrame({"oak": rng.normal(100, 8, 500)})
    data["elm"] = hide(data.oak + rng.exponential(2, 500), rng)
    assert mic.checks.rules(data) == {"bounds": {"elm": ("oak", None)}}
    assert mic.checks.rules(data, repeated=["oak", "elm"]) == {}


def test_a_state_that_nobody_was_seen_to_leave_is_no_gate(rng):
    ill = np.logical_or.accumulate(rng.random((600, 3)) < 0.25, axis=1)
    assert mic.checks.rules(hide(pd.DataFrame(ill * 1).add_prefix("ill"), rng)) == {}


def test_a_yearly_index_is_not_rounded_to_the_year(rng):
    year = rng.integers(0, 7, 300)
    index = np.array([57.8, 57.9, 59.5, 60.1, 60.7, 61.5, 62.3])[year] + 0.9 * year
    found = mic.checks.rules(hide(pd.DataFrame({"year": 1982 + year, "index": index}), rng))
    assert all(text.startswith("lookup") for text in found["derived"].values())


def test_one_exception_refutes_a_rule_even_outside_the_sampled_rows(rng):
    data = pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["a", "b"]).eval("c = a + b")
    data.loc[12_345, "c"] += 0.5
    assert mic.checks.rules(data) == {}


def test_the_order_of_the_rows_is_no_band(rng):
    data = pd.DataFrame({"id": range(300), "site": np.repeat(list("abc"), 100)})
    assert mic.checks.rules(data.assign(x=hide(pd.Series(rng.normal(size=300)), rng))) == {}


@pytest.mark.slow
@settings(max_examples=40)
@given(
    SEEDS,
    st.lists(st.sampled_from(list(WITH_A_RULE)), min_size=1, max_size=3),
    st.integers(12, 300),
    st.sampled_from([0, 0.1, 0.4]),
)
def test_whatever_is_found_holds_where_it_can_be_seen(seed, kinds, rows, share):
    rng = np.random.default_rng(seed)
    parts = (pd.DataFrame(WITH_A_RULE[kind](rng, rows)) for kind in kinds)
    whole = pd.concat([part.add_prefix(f"t{k}_") for k, part in enumerate(parts)], axis=1)
    data = hide(whole, rng, share).dropna(axis=1, how="all")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mic.ImputationWarning)
        found = mic.checks.rules(data)
    for _, label, sources, wrong in contradictions(found, whole):
        assert not wrong[data[[label, *sources]].notna().all(axis=1)].any()
