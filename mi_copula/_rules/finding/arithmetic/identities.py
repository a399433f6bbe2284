"""A column that is a weighted sum, or a product of powers, of several others."""

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._data.columns.detect import MOST_RATING_LEVELS
from mi_copula._rules.finding.arithmetic.dependence import dependent_sets, nested_sets, pruned
from mi_copula._rules.finding.arithmetic.fitting import Formula, fit_formula, regress
from mi_copula._rules.finding.arithmetic.pairs import Scales
from mi_copula._rules.finding.arithmetic.partial_totals import set_aside_if_partial
from mi_copula._rules.finding.arithmetic.powers import fit_product
from mi_copula._rules.finding.arithmetic.pursuit import pursue
from mi_copula._rules.finding.arithmetic.scales import Scale
from mi_copula._rules.finding.arithmetic.terms import elapsed, plain
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.table import Table

_MOST_TARGETS_TRIED, _MOST_ROUNDS = 4, 3
# The rows in which each rating must matter, where some are subtracted.
_FEWEST_TELLING = 15
_IDLE = 0.01


def find_identities(table: Table, ledger: Ledger, alike: Lookalikes, scales: Scales) -> None:
    """Adopt them, the sums first."""
    logs = scales.logs.take(scales.logs.seen.sum(axis=1) >= 10)
    for scale, is_product in (scales.numbers, False), (logs, True):
        if len(scale.members) >= 3:
            # Parts tend to have fewer distinct values than their total, so they come first.
            order = np.argsort(np.minimum(table.levels[scale.members], 30), kind="stable")
            _Search(table, ledger, alike, scale.take(order), is_product).run()


class _Search:
    def __init__(
        self, table: Table, ledger: Ledger, alike: Lookalikes, scale: Scale, is_product: bool
    ) -> None:
        self._whole = scale
        self._table, self._ledger, self._alike, self._is_product = table, ledger, alike, is_product
        self._tried: dict[frozenset[int], bool] = {}
        self._given: list[int] = []

    def run(self) -> None:
        """Decompose where enough rows are complete, and pursue whatever that leaves in doubt."""
        scale = self._whole
        for which in nested_sets(scale):
            settled = self._settle_all(scale, list(dependent_sets(scale, which)))
            if settled and len(which) == len(scale.members):
                return
        for _ in range(_MOST_ROUNDS):
            scale, before = scale.take(~np.isin(scale.members, self._given)), len(self._given)
            if len(scale.members) >= 3:
                self._settle_all(scale, list(pursue(scale)))
            if len(self._given) == before:
                return

    def _settle_all(self, scale: Scale, sets: list[list[int]]) -> bool:
        """Whether each of these sets proved to be a true relation."""
        relations = [pruned(scale, members) for members in sets]
        for members, weights in sorted(filter(None, relations), key=lambda each: len(each[0])):
            if (key := frozenset(scale.members[members].tolist())) not in self._tried:
                self._tried[key] = self._settle(*self._shortened(scale, members, weights))
        return all(
            each and self._tried[frozenset(scale.members[each[0]].tolist())] for each in relations
        )

    def _shortened(
        self, scale: Scale, members: list[int], weights: Floats
    ) -> tuple[list[int], Floats]:
        """As columns of the table; and with a derived one's own sources, if that takes fewer."""
        columns, whole = scale.members[members].tolist(), self._whole
        place = {j: k for k, j in enumerate(whole.members.tolist())}
        for j in set(columns[1:]) & set(self._given) & set(self._ledger.derived):
            others = (set(columns[1:]) | self._ledger.sources[j]) - {j, columns[0]}
            found = others <= set(place) and pruned(
                whole, [place[i] for i in (columns[0], *others)]
            )
            if found and len(found[0]) < len(columns):
                return whole.members[found[0]].tolist(), found[1]
        return columns, weights

    def _settle(self, members: list[int], weights: Floats) -> bool:
        ledger, targets = self._ledger, self._by_preference(members, weights)
        if not self._is_product and set_aside_if_partial(self._table, ledger, members, weights):
            self._given += ledger.ignored
            return True
        usable = [j for j in targets if ledger.allows(j, set(members) - {j})]
        kept = ledger.is_kept.copy()
        # A rating or a score that took up what is left of a total could leave its scale.
        if usable and ledger.is_response[usable[0]] and not self._is_product:
            kept[usable[0]] &= not all(map(self._table.is_confined, usable[1:]))
        for is_kept in False, True:
            found: list[tuple[Formula, int, list[int]]] = []
            for target in [j for j in usable if kept[j] == is_kept][:_MOST_TARGETS_TRIED]:
                sources = sorted(set(members) - {target})
                if formula := self._fit(target, sources):
                    formula, sources = self._without_idle(formula, target, sources)
                    found.append((formula, target, sources))
                    if formula.is_plain:
                        break
            if found:
                formula, target, sources = max(found, key=lambda each: each[0].is_plain)
                ledger.derive(target, formula.text, sources)
                self._given.append(target)
                return True
        return not usable

    def _without_idle(
        self, formula: Formula, target: int, sources: list[int]
    ) -> tuple[Formula, list[int]]:
        """A column that only goes with the error of rounding gets a weight of next to nothing."""
        terms, weights, _ = formula.sum
        sizes = np.abs([w.value * np.nanstd(t.values) for t, w in zip(terms, weights, strict=True)])
        if len(sizes) < len(sources) or sizes.min() >= _IDLE * sizes.max():
            return formula, sources
        fewer = [j for j, size in zip(sources, sizes, strict=True) if size >= _IDLE * sizes.max()]
        found = self._fit(target, fewer)
        return (found, fewer) if found else (formula, sources)

    def _fit(self, target: int, sources: list[int]) -> Formula | None:
        table = self._table
        if self._is_product:
            return fit_product(table, target, sources)
        terms = [plain(table, j, table.halves[target] == 0.5) for j in sources]
        dates = [term for term in terms if term.date]
        if len(terms) == len(dates) == 2 and not table.is_time[target]:
            return fit_formula(table, target, [elapsed(*dates)]) or fit_formula(
                table, target, terms
            )
        found = fit_formula(table, target, terms)
        mixed = found and len({weight.above > 0 for weight in found.sum.weights}) > 1
        if mixed and table.levels[target] <= MOST_RATING_LEVELS:
            return found if _each_matters(table.together(sources)) else None
        return found

    def _by_preference(self, members: list[int], weights: Floats) -> list[int]:
        """The members, from the likeliest to have been computed from the others."""
        table, seen = self._table, self._table.seen[members]
        is_signed: Bools = np.asarray((table.amounts[members] < 0).any(axis=1))
        some_gap = ~seen.all(axis=0)
        families = {table.columns[j].family for j in members} - {None}
        last = max(column.family or 0 for column in table.columns)

        def preference(k: int) -> tuple[object, ...]:
            j = members[k]
            return (
                # A summary of one quantity's visits; of several, a covariate before the outcome.
                self._alike.is_repeated(j) != (len(families) > 1),
                not (len(families) > 1 and is_signed[k] == is_signed.sum() == 1),
                table.columns[j].family == last,
                table.is_date[j],
                table.levels[j] < min(table.levels[members].max(), MOST_RATING_LEVELS + 1),
                self._is_product and (seen[k] & some_gap).any(),
                table.halves[j] > 0,
                self._is_product and table.halves[j] == 0.5,
                # A ratio or a difference tends to be added to a table after its sources.
                not (
                    j == max(members) and (self._is_product or is_signed[k] == is_signed.sum() == 1)
                ),
                np.count_nonzero(weights * weights[k] > 0) > 1,
                -table.gaps[j],
                -j,
            )

        return [members[k] for k in sorted(range(len(members)), key=preference)]


def _each_matters(values: Floats) -> bool:
    """Ratings that nearly always agree can satisfy a = b + c - d through a few rows alone."""
    for k, own in enumerate(values):
        residuals = regress(own, np.delete(values, k, axis=0))[2]
        step = np.diff(np.unique(own)).min(initial=np.inf)
        if np.count_nonzero(np.abs(residuals) > 0.25 * step) < _FEWEST_TELLING:
            return False
    return True
