"""A weighted sum of terms, as values and as text that computes the same."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._rules.finding.arithmetic.terms import Term
from mi_copula._rules.finding.round_numbers import Ratio, number


class Sum(NamedTuple):
    """The weighted terms, plus `constant`."""

    terms: Sequence[Term]
    weights: Sequence[Ratio]
    constant: float = 0.0

    @property
    def common(self) -> Ratio | None:
        """The size that the weights share, as in a mean."""
        sizes = {Ratio(abs(weight.above), weight.below) for weight in self.weights}
        return sizes.pop() if len(sizes) == 1 and len(self.terms) > 1 else None

    def evaluate(self, values: Floats) -> Floats:
        """In the text's order of operations, which decides how a half is rounded."""
        if common := self.common:
            signs = np.sign([weight.above for weight in self.weights])
            return common.above * (signs @ values) / common.below + self.constant
        parts = (w.above * each / w.below for w, each in zip(self.weights, values, strict=True))
        return sum(parts, np.zeros(values.shape[1])) + self.constant

    def as_number(self) -> str:
        """The text, for a target that is a number."""
        texts, weights = [term.text for term in self.terms], list(self.weights)
        dates = [k for k, term in enumerate(self.terms) if term.date]
        if len(dates) == 2 and weights[dates[0]].value == -weights[dates[1]].value:
            later, earlier = sorted(dates, key=lambda k: -weights[k].above)
            texts[later] = f"as.numeric({self.terms[later].date} - {self.terms[earlier].date})"
            del texts[earlier], weights[earlier]
        common = self.common
        if common and common.value != 1 and len(texts) > 1:
            inner = _joined(texts, [Ratio(np.sign(weight.above)) for weight in weights], 0.0)
            texts, weights = [f"({inner})"], [common]
        return _joined(texts, weights, self.constant)

    def as_time(self, is_date: bool) -> str | None:
        """The text for a date or a duration, which has to start from a term of its own sort."""
        starts = [
            k
            for k, term in enumerate(self.terms)
            if self.weights[k].value == 1 and (term.date if is_date else term.duration)
        ]
        if not starts:
            text = self.as_number()
            difference = len(self.terms) == 2 and text.count("(") == 1 and text.endswith(")")
            fits = difference and not is_date and text.startswith("as.numeric(")
            return text.removeprefix("as.numeric(")[:-1] if fits else None
        terms, weights = list(self.terms), list(self.weights)
        start, _ = terms.pop(starts[0]), weights.pop(starts[0])
        name = str(start.date or start.duration)
        if len(terms) > 1:
            return f"{name} + ({Sum(terms, weights, self.constant).as_number()})"
        texts = [name, *(term.duration or term.text for term in terms)]
        return _joined(texts, [Ratio(1.0), *weights], self.constant)


def _joined(texts: Sequence[str], weights: Sequence[Ratio], constant: float) -> str:
    parts = [(w.above < 0, _weighted(text, w)) for text, w in zip(texts, weights, strict=True)]
    parts += [(constant < 0, number(abs(constant)))] * (constant != 0)
    if parts[0][0]:
        parts.sort(key=lambda part: part[0])
    text = "".join(f" {'-' if negative else '+'} {part}" for negative, part in parts)
    return text[3:] if text.startswith(" +") else f"-{text[3:]}"


def _weighted(text: str, weight: Ratio) -> str:
    if abs(weight.above) != 1:
        text = f"{number(abs(weight.above))} * {text}".replace(" * 1 / ", " / ", text[:4] == "1 / ")
    return text if weight.below == 1 else f"{text} / {number(weight.below)}"
