"""What one result gives to the page."""

from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any

from mi_copula._base.errors import DataError
from mi_copula._report.study import Study


@dataclass(frozen=True)
class Finding:
    """Its parts go to three sections."""

    heading: str
    parts: list[str]
    """HTML for the results, from the functions of `page`."""
    warnings: list[str] = field(default_factory=list)
    """Plain text, of which `Privacy.text` has seen any that may quote a value."""
    method: str = ""
    """Sentences for the methods paragraph. The works that they cite are in `references`."""
    is_pooled: bool = False
    """Whether Rubin's rules were used."""


@singledispatch
def finding(result: Any, heading: str, study: Study) -> Finding:
    """Each kind of result registers its own. The `heading` is the caller's, and may be empty."""
    raise DataError(
        "results takes a formula, a pooled result, a sensitivity table, a tipping point, or a "
        f"list or dict of these, not {type(result).__name__}."
    )
