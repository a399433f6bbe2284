import pytest

from mi_copula._base.shares import percent


@pytest.mark.parametrize(
    ("share", "decimals", "text"),
    [
        (0, 0, "0%"),
        (0.004, 0, "<1%"),
        (0.25, 0, "25%"),
        (0.996, 0, ">99%"),
        (1, 0, "100%"),
        (0.0004, 1, "<0.1%"),
        (0.9996, 1, ">99.9%"),
    ],
)
def test_some_is_neither_none_nor_all(share, decimals, text):
    assert percent(share, decimals) == text
