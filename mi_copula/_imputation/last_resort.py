"""A first fit, which may have the table read in a simpler way if its chains do not mix."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mi_copula._base.parallel import Workers
from mi_copula._data.columns.schema import Schema
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._imputation.fitted import infer
from mi_copula._inference.gibbs.simplifying import HeldUp
from mi_copula._inference.posterior import Posterior
from mi_copula._model.level_order import recoded, with_ranked
from mi_copula._model.settings import Settings
from mi_copula._model.simplifications import Leeway, Simplifications
from mi_copula._model.specification import Specification
from mi_copula._rules.twins import Twins


class Setup(NamedTuple):
    """A table as it was read, and the options for it."""

    table: EncodedTable
    schema: Schema
    settings: Settings


def first_fit(
    setup: Setup, read_again: Callable[[Twins], Setup], workers: Workers
) -> tuple[Setup, Specification, Posterior | None]:
    """The model, and the setup that it ended with."""
    simpler, (table, schema, settings) = Simplifications(), setup
    leeway, said = Leeway(schema, table.numbers, settings), schema.notes
    while True:
        try:
            fit = infer(table.numbers, schema, settings, workers, None, simpler, leeway)
        except HeldUp as slow:
            setup = read_again(slow.changes.twins) if slow.changes.twins != simpler.twins else setup
            simpler, (table, schema, settings) = slow.changes, setup
            schema = with_ranked(replace(schema, notes=said), table.numbers, simpler.ranked)
            table = replace(table, numbers=recoded(table.numbers, setup.schema, schema))
        else:
            return Setup(table, schema, settings), *fit
