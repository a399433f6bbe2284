"""The table of a sensitivity analysis, with its plot and its tipping points."""

from functools import partial

from mi_copula._diagnostics.plots.sensitivity import sensitivity
from mi_copula._diagnostics.plots.tipping import tipping
from mi_copula._report.page import element, facts, picture, table
from mi_copula._report.results.finding import Finding, finding
from mi_copula._report.study import Study
from mi_copula._trials.sensitivity_table import Sensitivity
from mi_copula._trials.tipping import TippingPoint


@finding.register
def _sensitivity(result: Sensitivity, heading: str, study: Study) -> Finding:
    parts = [
        facts(result._facts | {"Inference": f"{result._heading()}."}),
        table(result._exhibit().cells),
        picture("The difference under each analysis", partial(sensitivity, result)),
    ]
    for each in result.tipping.values():
        parts += _curve(each)
    warnings = [study.privacy.text(text) for text in result._warnings]
    return Finding(heading or "Sensitivity analysis", parts, warnings, result._method)


@finding.register
def _tipping(result: TippingPoint, heading: str, study: Study) -> Finding:
    parts = [table(result._exhibit().cells), *_curve(result)]
    method = (
        f"The imputed values were shifted by a range of deltas, in {result.scale}, to find where "
        f"the conclusion on {result.term} changed."
    )
    return Finding(heading or f"Tipping point of {result.term}", parts, method=method)


def _curve(result: TippingPoint) -> list[str]:
    plot = picture(f"{result.term} against delta", partial(tipping, result))
    return [element("p", result._conclusion()), plot]
