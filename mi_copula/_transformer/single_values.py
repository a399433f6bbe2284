"""One value for each gap of new rows, whatever numbers they hold."""

import numpy as np
import pandas as pd

from mi_copula._data.columns.coding import LabelCoding, NumberCoding
from mi_copula._data.stacks.stack import variable_names
from mi_copula._data.storage import from_array
from mi_copula._imputation.fitted import Fitted
from mi_copula._imputation.model import Model


def within_support(fitted: Fitted, trained: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with each number that the model rules out moved to the nearest that it has seen."""
    frame, columns = frame.copy(), fitted.specification.schema.columns
    # Under a rule, a value that the model never draws may be a default, or part of a total.
    ruled = {k for rule in fitted.settings.rules.members for k in (rule.column, *rule.sources)}
    for column in columns:
        if column.varies and column.label not in ruled and isinstance(column.coding, NumberCoding):
            values = frame[column.label].to_numpy(float, copy=True)
            seen = np.unique(trained[column.label].dropna())
            ruled_out = (values < column.support.low) | (values > column.support.high)
            if column.kind in ("binary", "ordinal", "nominal"):
                ruled_out = ~np.isnan(values)
            values[ruled_out] = seen[
                np.searchsorted(0.5 * (seen[1:] + seen[:-1]), values[ruled_out])
            ]
            frame[column.label] = values
    return frame


def single_values(model: Model, frame: pd.DataFrame, statistic: str) -> pd.DataFrame:
    """The mean or median of each gap, or the likeliest level. Other cells mean nothing."""
    prediction, values = model.predict(frame), frame.astype(object)
    columns = model._fitted.specification.schema.columns
    for column, name in zip(columns, variable_names(list(frame.columns)), strict=False):
        if name in prediction["column"]:
            found = prediction.sel(column=name)
            if isinstance(column.coding, LabelCoding) or column.kind == "nominal":
                values[column.label] = pd.Series(found["mode"].values, frame.index).infer_objects()
            elif isinstance(column.coding, NumberCoding):
                values[column.label] = found[statistic].values
            else:
                dtype, seconds = frame[column.label].dtype, found[statistic].values
                start = np.zeros((), f"{dtype.kind}8[ns]")
                times = start + pd.to_timedelta(seconds, "s").round("us").to_numpy()
                values[column.label] = from_array(times, dtype).set_axis(frame.index)
    return values
