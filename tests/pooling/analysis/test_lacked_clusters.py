"""The warning of a design or random effects that the imputation lacked."""

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import REFERENCE, with_analysis, with_design

SLOPE = "y ~ x + (1 + x | school)"


@pytest.fixture(scope="module")
def stack():
    data = pd.read_csv(REFERENCE / "designs.csv").query("`.imp` == 0")
    data = data[["school", "stratum", "w", "x", "y", "z"]].assign(one=1.0)
    return mic.impute(data, m=3, seed=1, ignore=["one", "school", "stratum"], copula="gaussian")


def told(stack, **options):
    return with_design(stack, ignore=[], **options)


@pytest.mark.parametrize(
    ("call", "mend"),
    [
        (lambda s: mic.pool(s, "y ~ x + (1 | school)"), "cluster='school'"),
        (lambda s: mic.pool(s, "y ~ x", cluster="school"), "cluster='school'"),
        (lambda s: mic.pool(s, "y ~ x", weights="w", strata="stratum"), "weights='w', strata="),
        (lambda s: mic.summaries.means(s, "x", weights="w"), "weights='w'"),
        (lambda s: mic.pool(s, SLOPE), r"analysis='y ~ x \+ \(1 \+ x \| school\)'"),
        (lambda s: mic.pool(told(s, cluster=["school"]), SLOPE), "analysis="),
    ],
)
def test_the_one_warning_names_the_option(stack, call, mend):
    with pytest.warns(mic.ImputationWarning, match=rf"use impute\(data, {mend}") as caught:
        call(stack)
    assert len(caught) == 1


def test_a_matching_stack_brings_none(stack):
    clustered = told(stack, cluster=["school"])
    mic.pool(clustered, "y ~ x + (1 | school)")
    mic.pool(clustered, "y ~ x")
    assert np.isfinite(mic.pool(with_analysis(clustered, (SLOPE, "gaussian"))).dfcom)
    mic.summaries.means(told(stack, weights=["w"], strata=["stratum"]), "x")


def test_complete_columns_and_equal_weights_bring_none(stack):
    mic.pool(stack, "y ~ z + (1 | school)")
    mic.summaries.means(stack, "y", weights="w")
    mic.pool(stack, "y ~ x", weights="one")
