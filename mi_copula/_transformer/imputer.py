"""A transformer for scikit-learn, which it needs."""

import hashlib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Ints
from mi_copula._base.errors import DataError, require_choice
from mi_copula._base.optional import require
from mi_copula._data.stacks.complete import complete
from mi_copula._data.tables.frames import as_frame
from mi_copula._data.tables.row_order import row_hashes
from mi_copula._imputation.fit import fit
from mi_copula._rules.kinds import DECLARED, Gate
from mi_copula._transformer.single_values import single_values, within_support

require("sklearn", "CopulaImputer")
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


class CopulaImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fill each gap once, from a Gaussian-copula model of the training rows.

    One filled table suits prediction. For standard errors, use `impute` and `pool`.

    Parameters
    ----------
    fill
        "mean" or "median" of the gap's distribution, with the likeliest level for a category;
        or "draw" for a random draw.
    random_state
        An integer makes the fit and the draws repeatable: the same batch gets the same draws,
        and a batch with other values or another index gets other noise.
    options
        Options of `mi_copula.fit`, such as `{"repeated": ["y1", "y2"]}`.

    Attributes
    ----------
    model_ : Model

    Examples
    --------
    >>> import mi_copula as mic
    >>> scores = mic.datasets.trial().drop(columns="arm")
    >>> bool(np.isnan(CopulaImputer(random_state=0).fit_transform(scores)).any())
    False
    """

    def __init__(
        self, fill: str = "mean", random_state: Any = None, options: Mapping[str, Any] | None = None
    ) -> None:
        self.fill = fill
        self.random_state = random_state
        self.options = options

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to `X`. `y` is not used."""
        require_choice("fill", self.fill, ("mean", "median", "draw"))
        self.model_ = fit(self._frame(X, reset=True), seed=self._seed(), **self.options or {})
        for gate in (g for g in self.model_._fitted.settings.rules.of(Gate) if g.otherwise is None):
            if gate.origin == DECLARED:
                raise DataError(
                    f"Column {gate.name!r} would stay empty where it does not apply, and a "
                    "transformer fills every cell. Give it a value in `otherwise`."
                )
        return self

    def transform(self, X: Any) -> Any:
        """`X` with its gaps filled: an array, or a DataFrame if it has categories or text."""
        check_is_fitted(self)
        frame, model = self._frame(X, reset=False), self.model_
        trained = model._fitted.table_for("serve as a transformer").given
        trained = trained.iloc[:, : frame.shape[1]]
        frame.columns = trained.columns
        lacking = frame.isna().any(axis=1).to_numpy()
        # Complete rows tell of their clusters.
        rows = np.flatnonzero(
            lacking | (lacking.any() and bool(model._fitted.specification.clustering))
        )
        if len(rows):
            given = within_support(model._fitted, trained, frame.iloc[rows])
            if self.fill == "draw":
                values = complete(model.impute(given, m=1, seed=self._batch_seed(frame, X)), 0)
            else:
                values = single_values(model, given, self.fill)
            for k, (label, series) in enumerate(frame.items()):
                gaps = series.iloc[rows].isna().to_numpy()
                if gaps.any():
                    dtype = trained[label].dtype
                    frame[label] = _filled(series, rows[gaps], values.iloc[gaps, k], dtype)
        return frame.to_numpy() if (frame.dtypes == np.float64).all() else frame

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """A copy of `X`, with its numbers as floats."""
        X = as_frame(X) if type(X).__module__.startswith("polars") else X
        if isinstance(X, pd.DataFrame) and any(dtype.kind not in "iuf" for dtype in X.dtypes):
            validate_data(self, X, reset=reset, skip_check_array=True)
            return X.astype({k: float for k, dtype in X.dtypes.items() if dtype.kind in "iuf"})
        values = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        return pd.DataFrame(values, columns=getattr(self, "feature_names_in_", None), copy=True)

    def _seed(self) -> int | None:
        state = self.random_state
        return None if state is None else int(check_random_state(state).randint(2**31 - 1))

    def _batch_seed(self, frame: pd.DataFrame, X: Any) -> np.random.Generator:
        index = X.index if isinstance(X, pd.DataFrame) else frame.index
        tables = frame, pd.DataFrame({"index": index.to_flat_index()})
        content = hashlib.sha256(b"".join(row_hashes(table).tobytes() for table in tables))
        seed = self._seed()
        return np.random.default_rng(None if seed is None else [seed, *content.digest()])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _filled(series: pd.Series, rows: Ints, values: pd.Series, trained: Any) -> pd.Series:
    """`series` with `values` in `rows`, in a dtype that holds them."""
    if len(rows) == len(series):
        series = values.infer_objects().set_axis(series.index)
        return series.astype(trained) if isinstance(trained, pd.CategoricalDtype) else series
    if isinstance(series.dtype, pd.CategoricalDtype):
        # A batch may know only the categories that it shows.
        known = (
            trained if isinstance(trained, pd.CategoricalDtype) else values.astype("category").dtype
        )
        if not known.categories.isin(series.cat.categories).all():
            own = series.cat.categories
            labels = known.categories.append(own[~own.isin(known.categories)])
            series = series.cat.set_categories(labels)
    series = series.copy()
    series.iloc[rows] = values.infer_objects().to_numpy()
    return series
