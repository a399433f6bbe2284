"""LaTeX tables, with the rules of the package booktabs."""

import re
from collections.abc import Iterable

from mi_copula._pooling.exports.exhibit import Exhibit

_SPECIAL = str.maketrans(
    {
        **{mark: f"\\{mark}" for mark in "&%$#_{}"},
        # After the end of a row, LaTeX would take these for its options.
        **{mark: f"{{{mark}}}" for mark in "[]*`"},
        "\\": r"\textbackslash{}",
        "~": r"$\sim$",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
    }
)
_MINUS = re.compile(r"(?<![^ (])-(?=\d|inf)")


def latex(exhibits: Iterable[Exhibit]) -> str:
    """A `table` for each."""
    return "\n".join(map(_table, exhibits))


def _table(exhibit: Exhibit) -> str:
    head, *body = (" & ".join(map(_escaped, line)) + r" \\" for line in exhibit.lines())
    caption, note = _escaped(exhibit.caption), _escaped(exhibit.footnote)
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize",
        caption and rf"\caption{{{caption}}}",
        r"\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular}}{{{'l' * exhibit.stubs}{'r' * exhibit.cells.shape[1]}}}",
        r"\toprule",
        head,
        r"\midrule",
        *(f"{{}}{row}" if row.startswith("(") else row for row in body),  # booktabs reads on too
        r"\bottomrule",
        r"\end{tabular}",
        note and rf"\par\smallskip {note}",
        r"\end{table}",
    ]
    return "\n".join(filter(None, lines)) + "\n"


def _escaped(text: str) -> str:
    text = " ".join(text.split()).translate(_SPECIAL)
    return _MINUS.sub("$-$", re.sub("-(?=-)", "-{}", text))
