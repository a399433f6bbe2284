"""The table as the model sees it: less the cells that do not apply, plus those that follow."""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.sheet import Sheet
from mi_copula._rules.solving.evidence import Evidence


def without_defaults(book: Rulebook, numbers: Floats) -> Floats:
    """A copy with a gap for each value that `otherwise` may have set."""
    numbers = numbers.copy()
    for k in book.gates:
        numbers[k, numbers[k] == book.otherwise(k)] = np.nan
    return numbers


def restore_answers(sheet: Sheet) -> bool:
    """Put those values back where the column is known to apply. Returns whether there were any."""
    found = False
    for k, gate in sheet.book.gates.items():
        if gate.witness is not None:
            answers = np.isnan(sheet.given[k]) & ~np.isnan(sheet.seen(k))
            answers &= ~sheet.waits(sheet.lacks_of(gate.condition)) & (sheet.applies(k) == 1)
            sheet.given[k][answers], found = sheet.seen(k)[answers], found or bool(answers.any())
    return found


def deduce(book: Rulebook, numbers: Floats) -> Evidence:
    """Fill in each cell that the rules leave one value for, and return what is known of the rest.

    `numbers` come from `without_defaults`.
    """
    while True:
        evidence = Evidence(Sheet(book, book.take(numbers)), with_bounds=False)
        solved, changed = {k: evidence.solved(k) for k in evidence.low}, False
        for k, values in solved.items():
            new = np.isnan(numbers[k]) & ~np.isnan(values)
            numbers[k, new], changed = values[new], changed or bool(new.any())
        if not (restore_answers(Sheet(book, book.take(numbers))) or changed):
            return evidence


def settle(book: Rulebook, numbers: Floats) -> None:
    """Fill in what follows from the deduced cells, in the columns that serve as predictors."""
    sheet, columns = Sheet(book, book.take(numbers)), book.schema.columns
    wanted = [k for k in book.derived if not columns[k].rule]
    wanted += [k for k, gate in book.gates.items() if gate.is_settled]
    finals = {k: np.where(sheet.waits(sheet.lacks(k)), np.nan, sheet.final(k)) for k in wanted}
    for k, values in finals.items():
        numbers[k] = values
