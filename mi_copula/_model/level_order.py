"""Line up the levels of a nominal column, by the first axis of a correspondence analysis."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._data.columns.coding import LabelCoding, label_index
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._model.leading_columns import views_of

# A level's place is shrunk as if it had this many more rows, all of them average.
_PRIOR_ROWS = 5.0
_MOST_ROWS = 20_000


def with_ranked(schema: Schema, numbers: Floats, places: Collection[int]) -> Schema:
    """The schema in which these columns are ordinal."""
    columns, sample = list(schema.columns), numbers[:, :: -(-numbers.shape[1] // _MOST_ROWS)]
    terms = {k: _terms(c, sample[k]) for k, c in enumerate(columns) if c.varies and places}
    for k in places:
        coding = columns[k].coding
        assert isinstance(coding, LabelCoding)
        others = np.vstack([np.zeros(sample.shape[1]), *(terms[j] for j in terms if j != k)])
        labels = tuple(coding.labels[j] for j in _order(sample[k], others, len(coding.labels)))
        columns[k] = replace(columns[k], kind="ordinal", coding=replace(coding, labels=labels))
    return replace(schema, columns=tuple(columns))


def recoded(numbers: Floats, old: Schema, new: Schema) -> Floats:
    """A table that `old` has encoded, as `new` would."""
    for k, (before, after) in enumerate(zip(old.columns, new.columns, strict=True)):
        a, b = before.coding, after.coding
        if isinstance(a, LabelCoding) and isinstance(b, LabelCoding) and a != b:
            codes = label_index(b.labels).get_indexer(label_index(a.labels))
            numbers, seen = numbers.copy(), ~np.isnan(numbers[k])
            numbers[k, seen] = codes[numbers[k, seen].astype(int)]
    return numbers


def _terms(column: Column, values: Floats) -> Floats:
    """Scaled so that each has about unit variance, with 0 in the gaps."""
    seen = ~np.isnan(values)
    if column.kind != "nominal":
        return views_of(values, column)[:1]
    inside = values == np.unique(values[seen])[:, None]
    shares = inside.sum(axis=1, keepdims=True) / max(seen.sum(), 1)
    return np.asarray(seen * (inside - shares) / np.sqrt(shares))


def _order(codes: Floats, others: Floats, count: int) -> Ints:
    inside = 1.0 * (codes == np.arange(count)[:, None])
    sizes, totals = inside.sum(axis=1, keepdims=True), inside @ others.T
    means = (totals - sizes * totals.sum(axis=0) / max(sizes.sum(), 1)) / (sizes + _PRIOR_ROWS)
    axis = np.linalg.svd(np.sqrt(sizes) * means, full_matrices=False)[2][0]
    return np.argsort(means @ axis * np.sign(axis[np.abs(axis).argmax()]), kind="stable")
