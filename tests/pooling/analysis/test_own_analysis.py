import pandas as pd
import pytest
import statsmodels.api as sm

import mi_copula as mic
from tests.helpers import with_analysis

ODDS = "I(week12 > 20) ~ arm + age"


@pytest.fixture
def stack(trial_stack):
    return with_analysis(trial_stack, (ODDS, "binomial"))


def test_no_formula_means_the_stacks_own(stack, trial_stack):
    for options in {}, {"family": "gaussian"}, {"where": "age > 30", "robust": True, "dfcom": 50}:
        expected = mic.pool(trial_stack, ODDS, **{"family": "binomial"} | options)
        pd.testing.assert_frame_equal(mic.pool(stack, **options).to_frame(), expected.to_frame())


def test_none_or_several_are_refused(trial_stack):
    for stack in trial_stack, with_analysis(trial_stack):
        with pytest.raises(mic.DataError, match="none of its own"):
            mic.pool(stack)
    both = with_analysis(trial_stack, ("week4 ~ arm", "gaussian"), ("week8 ~ week4", "gamma:log"))
    with pytest.raises(mic.DataError, match="'week4 ~ arm', 'week8 ~ week4'"):
        mic.pool(both)
    assert "gamma model with the log link" in str(mic.pool(both, "week8 ~ 1"))


def test_a_response_keeps_its_family_and_says_so(stack, trial_stack):
    null = "I(week12>20) ~ arm"
    result = mic.pool(stack, null)
    for shown in result, result.contrast([1, 1]), result.test("arm"):
        assert "binomial model with the logit link" in str(shown)
    test = mic.compare(stack, ODDS, null, method="D3")
    assert test == mic.compare(trial_stack, ODDS, null, method="D3", family="binomial")
    assert "binomial" in str(test)
    assert "model" not in str(mic.pool(stack, "week12 ~ arm"))


def test_a_family_of_statsmodels_is_named(trial_stack):
    family = sm.families.Binomial(sm.families.links.Probit())
    assert "binomial model with the probit link" in str(mic.pool(trial_stack, ODDS, family=family))


@pytest.mark.parametrize("names", [{"age": "years"}, {"age": "baseline", "baseline": "age"}])
def test_a_renamed_column_is_explained(stack, names, tmp_path):
    renamed = stack.rename(names)
    with pytest.raises(mic.DataError, match="has since been renamed"):
        mic.pool(renamed)
    mic.pool(renamed, "week12 ~ arm")
    mic.save(renamed, tmp_path / "stack.nc")


def test_other_columns_may_be_renamed_or_dropped(stack):
    stack = stack.rename(week4="early")
    assert "binomial" in str(mic.pool(stack))
    assert "binomial" in str(mic.pool(stack.drop_vars("age"), "I(week12 > 20) ~ arm"))
