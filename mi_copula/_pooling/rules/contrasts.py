"""Terms and linear combinations of terms, as a user names them."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, suggestion


def find_terms(wanted: Any, terms: pd.Index) -> list[int]:
    """The places of some terms. A categorical column's name stands for all of its levels."""
    known, places = list(terms), []
    single = isinstance(wanted, str | int) or (isinstance(wanted, tuple) and wanted in known)
    for name in [wanted] if single else wanted:
        bare = [re.sub(r"\[.*?\]+(?=:|$)", "", str(term)) for term in known]
        found = [
            k
            for k, text in enumerate(bare)
            if name in (text, *re.findall(r"^C\(([^,)]*)[^:]*$", text))
        ]
        if name not in known and not found:
            raise DataError(f"There is no term {name!r}. {suggestion(name, known)}")
        places += [known.index(name)] if name in known else found
    if not places:
        raise DataError("Name at least one term.")
    return list(dict.fromkeys(places))


def read_contrasts(wanted: Any, terms: pd.Index) -> tuple[list[Hashable], Floats]:
    """A name and a row of weights for each contrast."""
    if isinstance(wanted, pd.DataFrame):
        wanted = dict(wanted.iterrows())
    if isinstance(wanted, Mapping) and not all(
        np.isscalar(v) and not isinstance(v, str) for v in wanted.values()
    ):
        named = list(wanted.items())
    elif isinstance(wanted, str | Mapping | pd.Series) or all(
        isinstance(w, int | float | np.number) for w in wanted
    ):
        named = [(wanted if isinstance(wanted, str) else "contrast", wanted)]
    else:
        named = [(w if isinstance(w, str) else f"contrast {k}", w) for k, w in enumerate(wanted)]
    return [name for name, _ in named], np.array([_weights(each, terms) for _, each in named])


def _weights(wanted: Any, terms: pd.Index) -> Floats:
    if isinstance(wanted, str):
        try:
            parsed = patsy.DesignInfo([str(term) for term in terms]).linear_constraint(wanted)
        except patsy.PatsyError as error:
            hint = suggestion(wanted, list(terms))
            raise DataError(
                f"Cannot read the contrast {wanted!r}: {error.message}. {hint}"
            ) from error
        if len(parsed.coefs) > 1 or parsed.constants.any():
            raise DataError(f"{wanted!r} must be one weighted sum of terms, without a constant.")
        return parsed.coefs[0]
    if isinstance(wanted, Mapping | pd.Series):
        weights = np.zeros(len(terms))
        for term, weight in wanted.items():
            weights[find_terms([term], terms)] = weight
        return weights
    if np.shape(wanted) != (len(terms),):
        raise DataError(f"A contrast needs one weight for each of the {len(terms)} terms.")
    return np.asarray(wanted, dtype=float)
