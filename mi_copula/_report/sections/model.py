"""The imputation model, and whether its chains converged."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._diagnostics.plots.canvas import axes
from mi_copula._inference.convergence import LARGEST_RHAT, SMALLEST_ESS, Track
from mi_copula._report.methods import COPULAS, STRUCTURES, assumption, copula_sentences
from mi_copula._report.page import element, facts, gallery, items, picture, table
from mi_copula._report.study import Study


def model(study: Study) -> Iterator[str]:
    """The copula, the rules, and what was made of each column."""
    provenance, privacy = study.provenance, study.privacy
    if "treatment" not in provenance:
        return
    options, copula = provenance["options"], provenance.get("copula", {}).get("name", "gaussian")
    lines = {}
    if provenance["structure"]:
        chosen = " ".join(copula_sentences(provenance))
        lines["Copula"] = f"Imputations came from {COPULAS[copula]}. {chosen}"
    if provenance["structure"] and copula in ("gaussian", "t"):
        lines["Correlation"] = STRUCTURES[provenance["structure"]]
    lines["Imputed for"] = "; ".join(
        f"{privacy.expression(formula)} ({family})"
        for formula, family in options.get("analysis", ())
    )
    for name in ("group", "cluster", "weights", "strata"):
        lines[name.capitalize()] = ", ".join(map(str, study.option(name)))
    lines["Assumption"] = assumption(study.stack)
    rules = provenance.get("rules", ())
    searched = "were declared or found" if options.get("rules") == "auto" else "were used"
    yield facts(lines | {"Rules": f"{len(rules)}, as follows" if rules else f"none {searched}"})
    yield items(privacy.text(f"Rule, {origin}: {rule}") for origin, rule in rules)
    names = ["type", "role", "gaps", "margin", "support"]
    columns = pd.DataFrame.from_dict(study.treatment, orient="index", columns=names)
    # The ends of a support and its point masses may be one person's values.
    yield table(columns if privacy.individuals else columns[names[:-1]], "Each column", "words")
    yield from (element("p", privacy.text(text), "note") for text in provenance.get("remarks", ()))


def convergence(study: Study) -> Iterator[str]:
    """The figures, and trace plots of the slowest quantities."""
    if "convergence" not in study.provenance:
        return
    if not (mixing := study.provenance["convergence"]):
        yield element("p", "No chains were run.")
        return
    yield element(
        "p",
        f"{'Reached' if mixing['converged'] else 'NOT reached'}, with {mixing['chains']} "
        f"chains of {mixing['sweeps']:,} steps. The largest R-hat is {mixing['rhat']:.2f} "
        f"(wanted: at most {LARGEST_RHAT}). The smallest effective sample size is "
        f"{mixing['ess']:.0f} (at least {SMALLEST_ESS:.0f}), for {mixing['slowest']}.",
        "" if mixing["converged"] else "warning",
    )
    if not (tracks := [Track(*each) for each in mixing.get("traces", ())]):
        yield element("p", "An earlier release fitted the model, and kept no traces to plot.")
        return
    is_mixture = study.provenance.get("copula", {}).get("name") == "mixture"
    yield element(
        "p",
        "These are the quantities that mixed most slowly, with a colour for each chain. The chains "
        "should overlap, and show no trend."
        + " A mixture is judged with a standard error of noise added, as it is shown here, so "
        "that movements too small to matter do not count." * is_mixture,
    )
    yield gallery(
        picture(
            f"Trace of {each.name}; effective sample size {each.ess:.0f}",
            partial(_trace, each, mixing["sweeps"]),
        )
        for each in tracks
    )


def _trace(track: Track, sweeps: int) -> Any:
    ax, heights = axes(None, 5, 1.9), np.transpose(track.heights)
    ax.plot(np.linspace(1, sweeps, len(heights)), heights, lw=0.8, alpha=0.85)
    ax.set(xlabel="step after warm-up", yticks=[], ylabel="value, rescaled")
    return ax
