"""Pipe tables, as GitHub, pandoc and Quarto read them."""

import re
from collections.abc import Iterable

from mi_copula._pooling.exports.exhibit import Exhibit

# Each is escaped only where it could be markup, so that "week_4" and "<0.001" stay easy to read.
_BY_BACKSLASH = re.compile(r"[\\`*\[\]|]|(?<![^\W_])_|_(?![^\W_])")
_BY_ENTITY = re.compile(r"<(?![\d. ])|&(?=#|\w+;)|[$@]|[~^](?! )|:(?=//)")


def markdown(exhibits: Iterable[Exhibit]) -> str:
    """Each table after its caption, and before its note."""
    return "\n\n".join(part for each in exhibits for part in _parts(each) if part) + "\n"


def _parts(exhibit: Exhibit) -> list[str]:
    lines = [list(map(_escaped, line)) for line in exhibit.lines()]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    is_stub = [k < exhibit.stubs for k in range(len(widths))]
    columns = list(zip(widths, is_stub, strict=True))
    lines.insert(1, ["-" * width if stub else "-" * (width - 1) + ":" for width, stub in columns])
    padded = (
        [
            cell.ljust(w) if stub else cell.rjust(w)
            for cell, (w, stub) in zip(line, columns, strict=True)
        ]
        for line in lines
    )
    caption = _escaped(exhibit.caption)
    table = "\n".join(f"| {' | '.join(line)} |" for line in padded)
    return [caption and f"Table: {caption}", table, _escaped(exhibit.footnote)]


def _escaped(text: str) -> str:
    text = _BY_ENTITY.sub(lambda found: f"&#{ord(found[0])};", " ".join(text.split()))
    return _BY_BACKSLASH.sub(r"\\\g<0>", text)
