"""What the report is of, when it was written, and with what."""

import datetime as dt
from collections.abc import Iterator
from importlib.metadata import version

from mi_copula._base.software import software_versions
from mi_copula._report.page import facts
from mi_copula._report.study import Study
from mi_copula._version import __version__


def source(study: Study) -> Iterator[str]:
    """The lines beneath the title."""
    provenance, visits = study.provenance, study.frames.size // study.size
    size = f"{study.size:,} {study.unit}" + f" at {visits} visits" * study.is_long
    now = {"mi_copula": __version__, **software_versions()}
    then = {"mi_copula": provenance.get("version", ""), **provenance.get("software", {})}
    lines = {
        "Data file": provenance.get("file", "not recorded"),
        "Data": f"{size}, {len(study.frames.labels):,} columns",
        "Imputations": f"{study.m:,}",
        "Date of this report": dt.date.today().isoformat(),
    }
    analysers = _listed(now | {"statsmodels": version("statsmodels")})
    if "treatment" not in provenance:
        lines |= {"Imputed with": "another program", "Reported with": analysers}
    elif then != now:
        unknown = "; the other versions were not recorded" * ("software" not in provenance)
        lines |= {"Imputed with": _listed(then) + unknown, "Reported with": analysers}
    else:
        lines["Software"] = analysers
    if not study.privacy.individuals:
        lines["Individuals"] = "their values and ids are left out, as … in any text"
    yield facts(lines)


def _listed(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {number}" for name, number in versions.items())
