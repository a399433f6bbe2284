"""The factors of a model's equations as arrays, and where their parameters start."""

from collections.abc import Mapping, Sequence

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.factors import factors as code
from mi_copula._copula.factors.factors import COX, MULTINOMIAL, ORDINAL, Factors
from mi_copula._model.analysis.equations import Equation

_FIRST_VARIANCE = 0.01


def pack_factors(
    equations: Sequence[Equation], rows: Mapping[int, int], fed: Sequence[int], first_term: int
) -> Factors:
    """For equations with a likelihood.

    `rows` has the table's row of each modelled column, and `fed` lists the columns that feed terms.
    """
    likelihoods = [each.likelihood for each in equations if each.likelihood]
    terms = [_terms(equation) for equation in equations]
    count, most = len(equations), max(map(len, terms), default=0)
    factors = Factors(
        places=np.zeros((count, 14), np.int64),
        marks=np.zeros((count, 5)),
        terms=np.full((count, most + 1), -1, np.int64),
        shrunk=np.zeros((count, most + 1), bool),
        usual=np.zeros((count, max((each.size for each in likelihoods), default=0))),
        ignorable=np.zeros(count, bool),
    )
    predictor = start = 0
    for f, (equation, own) in enumerate(zip(equations, likelihoods, strict=True)):
        width, predictors = len(terms[f]), own.size - 1 if own.family == MULTINOMIAL else 1
        extra = start + predictors * width
        extras = {ORDINAL: own.size - 1, COX: own.strata * (own.size + 1)}.get(
            own.family, not own.size
        )
        data = [first_term + t for t in own.data] or [rows[equation.columns[0]], 0, 0, 0]
        shape = own.family, own.link, own.size, own.strata, width, predictors
        factors.places[f] = *shape, predictor, start, extra, extra + extras + 1, *data
        factors.marks[f] = *own.limits, own.centre, own.unit, own.spread
        factors.terms[f, :width] = terms[f]
        factors.shrunk[f, width - len(equation.others or ()) : width] = True
        if own.usual is not None:
            factors.usual[f, : len(own.usual)] = own.usual
        factors.ignorable[f] = own.family != COX and equation.columns[0] not in fed
        predictor, start = predictor + predictors, factors.places[f, code.END]
    return factors


def _terms(equation: Equation) -> list[int]:
    assert equation.likelihood
    intercept = [0] * (equation.likelihood.family not in (ORDINAL, COX))
    return [*intercept, *equation.own, *(equation.others or ())]


def first_parameters(factors: Factors) -> Floats:
    """With every coefficient but an intercept at zero."""
    parameters = np.zeros(factors.places[:, code.END].max(initial=0))
    for places, marks, terms, usual in zip(*factors[:3], factors.usual, strict=True):
        family, size, extras = (
            places[code.FAMILY],
            places[code.SIZE],
            parameters[places[code.EXTRA] : places[code.END]],
        )
        parameters[places[code.START]] = marks[code.CENTRE] * (terms[0] == 0)
        if family == ORDINAL:
            extras[:-1] = usual[: size - 1]
        elif family == COX:
            extras[:-1] = np.tile(np.append(0.0, np.cumsum(usual[:size])), places[code.STRATA])
        elif not size:
            extras[0] = np.exp(marks[code.SPREAD])
        extras[-1] = _FIRST_VARIANCE * marks[code.UNIT] ** 2
    return parameters
