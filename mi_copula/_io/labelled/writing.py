"""A stack's long form as Stata and SPSS expect it."""

import re
import unicodedata
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError, listing, warn
from mi_copula._data.columns.codebook import Entry, codebook_of, match
from mi_copula._io.labelled.variables import LONGEST_LEVEL, Variable, as_variable

# The words that Stata or SPSS do not allow as names.
_RESERVED = re.compile(
    r"all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|if|in|using|byte|int|long|float|double|strl"
    r"|str\d+",
    re.IGNORECASE,
)
_LONGEST_NAME, _STATA_LABEL, _STATA_14_COLUMNS = 32, 80, 32_767
_STATA_CODES = range(-2_147_483_647, 2_147_483_621)
_CHECKED_CELLS = 20_000_000
_NOTES = {
    "recoded": "{} changed after reading, so the codes and labels of the original file were not "
    "written. To label a column, make it a Categorical.",
    "doubtful": "{} kept the value labels of the original file, but with renumbered rows it cannot "
    "be told whether the codes were reversed since. If they were, give the column a new name.",
    "cut": "{} had labels too long for this format, which were cut short. Parquet keeps them.",
    "unlabelled": "{} had labels on values that this format cannot label. The values were written "
    "without them; '.sav' can label fractions and text.",
}


class _Program(NamedTuple):
    name: str
    suffix: str
    keys: tuple[str, str]
    label_bytes: int
    level_bytes: int


_STATA = _Program("stata", "dta", ("_mj", "_mi"), 320, 32_000)
_SPSS = _Program("spss", "sav", ("Imputation_", "Row_"), 256, LONGEST_LEVEL)


def write_stata(long: pd.DataFrame, path: Path) -> None:
    """With `_mj` for the imputation and `_mi` for the row."""
    _Export(_STATA, long).write(path)


def write_spss(long: pd.DataFrame, path: Path) -> None:
    """With `Imputation_` for the imputation and `Row_` for the row."""
    _Export(_SPSS, long).write(path)


class _Export:
    """The table with legal names, and pyreadstat's options that describe it."""

    def __init__(self, program: _Program, long: pd.DataFrame) -> None:
        self.program = program
        self.options: dict[str, Any] = defaultdict(dict)
        self.notes: dict[str, list[Any]] = defaultdict(list)
        self.table: dict[str, Any] = {}
        keys = long[".imp"].to_numpy(), pd.factorize(long[".id"])[0] + 1
        for name, label, values in zip(program.keys, ("imputation", "row"), keys, strict=True):
            self._add(name, label, Variable(values.astype(np.int32), measure="scale"), {})
        codebook, incomplete = codebook_of(long), long[keys[0] == 0].set_index(".id")
        native = {k for k, entry in codebook.items() if entry.get("program") == program.name}
        native -= {k for k in native if k.lower() in map(str.lower, program.keys)}
        taken = {name.lower() for name in (*native, *program.keys)}
        for label, series in long.iloc[:, 2:].items():
            entry = codebook.get(str(label), {})
            verdict = match(entry, incomplete[label])
            self.notes[verdict].append(label)
            entry = {} if verdict == "recoded" else entry
            name = str(label) if label in native else _legal_name(str(label), taken)
            self._add(name, label, as_variable(series, entry, program.name), entry)

    def _add(self, name: str, column: Any, variable: Variable, entry: Entry) -> None:
        is_stata, options = self.program is _STATA, self.options
        self.table[name] = variable.values
        label = entry.get("label", "" if entry and name == column else str(column))
        if is_stata and entry.get("program") != "stata" and len(label) > _STATA_LABEL:
            label = label[:_STATA_LABEL]
            self.notes["cut"].append(column)
        options["column_labels"][name] = self._cut(column, label, self.program.label_bytes) or None
        labels = variable.labels
        # Stata and SAS label their missing values .a to .z, which SPSS does not have.
        tags = [c for c in labels if isinstance(c, str) and variable.values.dtype.kind == "f"]
        kept = {code: text for code, text in labels.items() if code not in tags}
        if is_stata:
            kept = {int(code): text for code, text in kept.items() if _is_stata_code(code)}
            if len(kept) + len(tags) < len(labels):
                self.notes["unlabelled"].append(column)
            if tags and entry.get("program") == "stata" and not np.isnan(variable.values).all():
                kept |= {tag: labels[tag] for tag in tags}
                options["missing_user_values"][name] = tags
        else:
            options["variable_measure"][name] = variable.measure
            if ranges := _unused(entry.get("missing", ()), variable):
                options["missing_ranges"][name] = ranges
        if kept:
            options["variable_value_labels"][name] = {
                code: self._cut(column, text, self.program.level_bytes)
                for code, text in kept.items()
            }
        if variable.format:
            options["variable_format"][name] = variable.format

    def _cut(self, column: Any, text: str, size: int) -> str:
        short = text.encode()[:size].decode(errors="ignore")
        if short != text:
            self.notes["cut"].append(column)
        return short

    def write(self, path: Path) -> None:
        """Write the file, and read it back."""
        import pyreadstat

        table, suffix = pd.DataFrame(self.table), self.program.suffix
        errors = pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError
        # Stata 15 added a format for more columns, whose long text other readers get wrong.
        older = self.program is _STATA and table.shape[1] <= _STATA_14_COLUMNS
        options = self.options | ({"version": 14} if older else {})
        try:
            getattr(pyreadstat, f"write_{suffix}")(table, str(path), **options)
        except errors as error:
            raise DataError(f"A .{suffix} file cannot hold this table: {error}.") from error
        try:
            fault = self._fault(path, getattr(pyreadstat, f"read_{suffix}"))
        except errors as error:
            fault = str(error)
        if fault:
            raise DataError(
                f"The .{suffix} file did not read back as it was written ({fault}), so nothing "
                "was replaced. Write CSV or Parquet."
            )
        for kind, note in _NOTES.items():
            if columns := self.notes[kind]:
                warn(note.format(f"Column(s) {listing(dict.fromkeys(columns))}"))

    def _fault(self, path: Path, read: Any) -> str | None:
        """What differs in the file, if anything. ReadStat does not notice when a write fails."""
        names = list(self.table)
        step = _CHECKED_CELLS // len(self.table[names[0]]) + 1
        for start in range(0, len(names), step):
            part = names[start : start + step]
            found, about = read(str(path), usecols=part, disable_datetime_conversion=True)
            for name in part:
                if name not in found or not _same(self.table[name], found[name]):
                    return f"the values of {name!r} differ"
                labels = self.options["variable_value_labels"].get(name, {})
                if len(about.variable_value_labels.get(name, {})) != len(labels):
                    return f"the labels of {name!r} differ"
        if self.program is _STATA:
            with path.open("rb") as file:
                file.seek(-len(end := b"</stata_dta>"), 2)
                return None if file.read() == end else "its end is missing"
        return None


def _same(written: Any, found: pd.Series) -> bool:
    if written.dtype == object:  # Both formats pad text with spaces.
        return [t.rstrip(" ") for t in written] == [t.rstrip(" ") for t in found.fillna("")]
    return np.array_equal(written, found.to_numpy(float, na_value=np.nan), equal_nan=True)


def _is_stata_code(code: Any) -> bool:
    return not isinstance(code, str) and float(code).is_integer() and int(code) in _STATA_CODES


def _unused(ranges: Any, variable: Variable) -> list[Any]:
    """The declared missing codes, less any that would hide an imputed value."""
    values, is_text = variable.values, variable.values.dtype == object
    return [
        each["lo"] if is_text else each
        for each in ranges
        if isinstance(each["lo"], str) == is_text
        and not ((values >= each["lo"]) & (values <= each["hi"])).any()
    ]


def _legal_name(label: str, taken: set[str]) -> str:
    """A name that both programs allow, and that is not `taken`. It is then taken."""
    letters = unicodedata.normalize("NFKD", label.replace("ß", "ss")).encode("ascii", "ignore")
    stem = re.sub(r"\W+", "_", letters.decode()).strip("_")
    if not stem[:1].isalpha() or _RESERVED.fullmatch(stem):
        stem = f"v_{stem}".rstrip("_")
    name, count = stem[:_LONGEST_NAME], 1
    while name.lower() in taken:
        count += 1
        name = f"{stem[: _LONGEST_NAME - 5]}_{count}"
    taken.add(name.lower())
    return name
