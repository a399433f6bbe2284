"""The keys `terms` and `equations`: what is computed from a row's values, and any analysis."""

from typing import Any

import numpy as np

from mi_copula._copula.factors.factors import FAMILIES, LINKS
from mi_copula._copula.terms.program import CURVE, OPERATIONS, Program
from mi_copula._io.saved.models.stored import Stored
from mi_copula._model.analysis.equations import Equation, Likelihood
from mi_copula._model.predictors import DETAIL, MAIN, MANY_LEVELS, UNSHRUNK
from mi_copula._model.terms.terms import RESERVED, Term, Terms

PRIORS = {"wide": UNSHRUNK, "main": MAIN, "detail": DETAIL, "many_levels": MANY_LEVELS}
PRIORS["reserved"] = RESERVED


def store_terms(terms: Terms | None, into: Stored) -> None:
    """The key `terms`, and the array `curves`."""
    into.description["terms"], priors = None, {code: name for name, code in PRIORS.items()}
    if terms is None:
        return
    nodes = zip(terms.program.nodes.tolist(), terms.program.constants.tolist(), strict=True)
    into.description["terms"] = {
        "nodes": [[OPERATIONS[kind], *rest, str(constant)] for (kind, *rest), constant in nodes],
        "members": [vars(term) | {"prior": priors[term.prior]} for term in terms.members],
    }
    if terms.program.curves.size:
        into.put("curves", "curve_axis curve_point", terms.program.curves)


def read_terms(stored: Stored) -> Terms | None:
    """Undo `store_terms`."""
    if (about := stored.description["terms"]) is None:
        return None
    nodes = np.array(
        [[OPERATIONS.index(kind), *rest] for kind, *rest, _ in about["nodes"]], np.int64
    )
    curves = stored["curves"].copy() if "curves" in stored.arrays else np.zeros((2, 0))
    # Compiled code would read beyond its arrays without a word.
    is_curve = nodes[:, 0] == CURVE
    if nodes.min() < 0 or nodes[is_curve, 2:].max(initial=0) > curves.shape[1]:
        raise ValueError("its terms do not match its curves")
    program = Program(nodes, np.array([float(node[-1]) for node in about["nodes"]]), curves)
    members = (Term(**entry | {"prior": PRIORS[entry["prior"]]}) for entry in about["members"])
    return Terms(program, tuple(members))


def store_equation(equation: Equation) -> dict[str, Any]:
    """An entry of `equations`."""
    own = equation.likelihood
    return {
        "name": equation.name,
        "columns": list(equation.columns),
        "wide_terms": list(equation.own),
        "shrunken_terms": equation.others,
        "complete_columns": list(equation.required),
        "likelihood": own
        and {
            "family": FAMILIES[own.family],
            "link": LINKS[own.link],
            "size": own.size,
            "mean_limits": own.limits,
            "centre": own.centre,
            "unit": own.unit,
            "spread": own.spread,
            "usual": None if own.usual is None else own.usual.tolist(),
            "strata": own.strata,
            "data_terms": own.data,
        },
    }


def read_equation(entry: dict[str, Any]) -> Equation:
    """Undo `store_equation`."""
    own, others = entry["likelihood"], entry["shrunken_terms"]
    return Equation(
        name=entry["name"],
        columns=tuple(entry["columns"]),
        own=tuple(entry["wide_terms"]),
        others=None if others is None else tuple(others),
        required=tuple(entry["complete_columns"]),
        likelihood=own
        and Likelihood(
            family=FAMILIES.index(own["family"]),
            link=LINKS.index(own["link"]),
            size=own["size"],
            limits=tuple(own["mean_limits"]),
            centre=own["centre"],
            unit=own["unit"],
            spread=own["spread"],
            usual=None if own["usual"] is None else np.array(own["usual"], float),
            strata=own["strata"],
            data=tuple(own["data_terms"]),
        ),
    )
