import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mi_copula._copula.margins.categories import OrdinalMargin
from mi_copula._copula.margins.fixed import EmpiricalMargin
from mi_copula._copula.margins.flexible import FlexibleMargin
from mi_copula._data.columns.detect import detect_support, is_whole

SHAPES = {
    "normal": lambda z: z,
    "skewed": lambda z: np.exp(2 * z),
    "negative": lambda z: -np.exp(z),
    "rounded": lambda z: np.round(z, 1),
    "count": lambda z: np.floor(np.exp(1 + z)),
    "wide count": lambda z: np.floor(np.exp(6 + z)),
    "signed count": lambda z: np.rint(4 * z),
    "zeros": lambda z: np.where(z > 0, 5 + z, 0),
    "floor and ceiling": lambda z: np.clip(z, -0.7, 0.7),
    "inner mass": lambda z: np.where(np.abs(z) < 0.5, 0, z),
    "share": lambda z: 1 / (1 + np.exp(-3 * z)),
    "tiny": lambda z: 1e-12 * np.exp(z),
    "far": lambda z: 1e12 + z,
}


@pytest.mark.parametrize("shape", SHAPES)
@given(st.sampled_from([2, 3, 5, 12, 40, 300]), st.integers(0, 10**6))
def test_a_flexible_margin_is_an_increasing_map_onto_its_support(shape, n, seed):
    values = np.sort(SHAPES[shape](np.random.default_rng(seed).standard_normal(n)))
    assume(np.ptp(values) > 0)
    support = detect_support(values, is_whole(values), None)
    margin = FlexibleMargin.fit(values, support)
    assert all(np.isfinite(part).all() for part in vars(margin.prior).values())

    lower, upper = margin.intervals(values)
    assert (lower <= upper).all()
    segments = len(margin.prior.base)
    middle = (np.maximum(lower, -1) + np.minimum(upper, segments + 1)) / 2
    assert margin.values(middle) == pytest.approx(values, abs=1e-9 * np.ptp(values), rel=1e-15)

    draws = margin.values(np.linspace(-50, segments + 50, 2001))
    assert (np.diff(draws) >= 0).all()
    assert support.low <= draws[0] <= draws[-1] <= support.high
    assert is_whole(draws) or not support.whole


@pytest.mark.parametrize("kind", [OrdinalMargin, EmpiricalMargin])
@given(st.lists(st.integers(-3, 9), min_size=2, max_size=30).filter(lambda v: len(set(v)) > 1))
def test_levels_come_back_from_their_intervals(kind, values):
    values = np.array(values, float)
    margin = kind.fit(values)
    lower, upper = (np.clip(end, -99, 99) for end in margin.intervals(values))
    assert margin.values((lower + upper) / 2).tolist() == values.tolist()
