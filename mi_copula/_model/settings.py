"""The options of a fit, once checked."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mi_copula._data.columns.roles import Roles
from mi_copula._data.tables.panel import Panel
from mi_copula._rules.kinds import Rules


@dataclass(frozen=True)
class Unsaved:
    """In a loaded model, an option of PyMC's that a file cannot hold."""

    description: str


class Analysis(NamedTuple):
    """A model that the imputations are to suit, in the words that `pool` takes."""

    formula: str
    family: str


@dataclass(frozen=True)
class Settings:
    """The checked options of a fit."""

    roles: Roles
    margins: dict[Hashable, Any]
    structure: str
    method: str
    rho: Any
    sampler: Mapping[str, Any]
    seed: int
    separate: bool
    panel: Panel | None
    """The layout, if the data were long."""
    additions: tuple[str, ...] = ()
    """What the user added to the PyMC model before it was sampled again."""
    analyses: tuple[Analysis, ...] = ()
    rules: Rules = field(default_factory=Rules)
    copula: str = "gaussian"
    """As it was asked for. The `Specification` has the one that is used."""
