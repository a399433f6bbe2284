import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from mi_copula._base.errors import recorded_warnings
from mi_copula._report.privacy import Privacy
from tests.helpers import LONG, long_trial


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("Column 'week4' has -99.5, far from", "Column 'week4' has …, far from"),
        ("the model's subject 'P-17', \"O'Neil\", b'x'.", "the model's subject '…', '…', '…'."),
        ("in row (3, 'a'), on 2020-01-05 10:30:00.", "in row (…, '…'), on … …."),
        ("12% of 1,200 draws, as far as 1.2e+07.", "12% of 1,200 draws, as far as …."),
        ("derived={'a b': 'week4 + `a b`'}", "derived={'a b': 'week4 + `a b`'}"),
        ("derived={'week4': \"lookup(id, ['x'], [2])\"}", "derived={'week4': '…'}"),
        ("bounds={'week4': (3.1, 88)}", "bounds={'week4': (…, …)}"),
    ],
)
def test_text_keeps_only_what_is_harmless(text, left):
    assert Privacy(False, ["week4", "a b", "id"], ["id"]).text(text) == left


def test_no_value_or_id_is_left(written, rng):
    data = long_trial(rng).assign(site="north")
    data.loc[data["id"] == 5, ["site", "age"]] = "Rarotonga", 9999
    data.loc[1, "y"] = 56.37
    data["id"] += 770_000
    with recorded_warnings(quiet=True):
        stack = mic.impute(data, 3, seed=1, **LONG)
        results = [
            mic.treatment_effects(stack),
            mic.pool(stack, "y ~ arm", where="visit == 4 and id != 770011"),
            mic.pool(stack, "y ~ C(id)"),
        ]
    secrets = [
        "770000",
        "770011",
        "770079",
        "Rarotonga",
        "56.37",
        "9999",
        "Some subjects over time",
    ]
    shown, hidden = (written(stack, results, individuals=k).text for k in (True, False))
    assert [secret for secret in secrets if secret not in shown] == []
    assert [secret for secret in (*secrets, "7700") if secret in hidden] == []
    for words in "placebo - drug", "like a missing-value code", "site: levels of under 5":
        assert words in hidden


def test_a_summary_of_one_row_is_withheld(written, rng):
    data = pd.DataFrame(rng.normal(size=(60, 2)), columns=["a", "b"])
    data.loc[0] = np.nan, 3.217
    stack = mic.impute(data, m=2, seed=1)
    assert written(stack).cells("b")[1][1] == "3.22"
    assert written(stack, individuals=False).cells("b")[1][1:] == ["…", ""]
