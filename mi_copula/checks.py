"""Checks of the data and of the model."""

from mi_copula._diagnostics.assumptions import margins, structures
from mi_copula._diagnostics.gaps import Dropout, dropout, patterns
from mi_copula._diagnostics.relations import relations
from mi_copula._diagnostics.rules import rules
from mi_copula._diagnostics.validation import Validation, validate

__all__ = [
    "Dropout",
    "Validation",
    "dropout",
    "margins",
    "patterns",
    "relations",
    "rules",
    "structures",
    "validate",
]
