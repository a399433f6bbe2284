"""Text files: their encoding, their separator and their rows."""

import codecs
import csv
import io
import re
from pathlib import Path

from mi_copula._base.errors import DataError, warn
from mi_copula._io.reading.grid import Grid
from mi_copula._io.reading.separators import find_separator

# In order of precedence. The mark of UTF-32 starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*[\r\n]+')
_UTF8_LETTER = re.compile(rb"[\xc2-\xef][\x80-\xbf]")


def read_delimited(path: Path, encoding: str | None, separator: str | None) -> Grid:
    """The cells of a text file."""
    text = _decode(path, encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise DataError(f"{path} is not a text file, nor in any other format that can be read.")
    if declared := _DECLARED.match(text):
        text, separator = "\n" + text[declared.end() :], separator or declared[1]
    separator = {"tab": "\t", "\\t": "\t", None: ""}.get(separator, separator)
    if separator and len(separator) != 1:
        raise DataError(f"separator must be one character, or 'tab', not {separator!r}.")
    separator = separator or find_separator(text[:200_000], str(path))
    # Spaces after a closing quote are padding, but a strict reader takes them for damage.
    if '" ' in text and separator != " ":
        quoted = r'("(?:[^"]|"")*+") *'
        text = re.sub(rf"(?:^|(?<=[\r\n{re.escape(separator)}])) *{quoted}", r"\1", text)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True
    )
    rows, lines = [], [1]
    try:
        for row in reader:
            rows.append(row)
            lines.append(reader.line_num + 1)
    except csv.Error as error:
        raise DataError(
            f"Cannot read line {lines[-1]} of {path} ({error}). Is a quotation mark unmatched?"
        ) from error
    return Grid(str(path), rows, lines[:-1], separator)


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    known = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    head = raw[:2000]
    if known is None and head.count(0) > len(head) / 4:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(known or "utf-8")
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        accents = len(_UTF8_LETTER.findall(raw))
        if not known and accents > 2 * raw.decode(errors="replace").count("\ufffd"):
            raise DataError(f"{path} is UTF-8 except in line {line}. Retype that line.") from None
        if known:
            raise DataError(
                f"Line {line} of {path} is not valid {known}. Give its encoding."
            ) from None
    return _guess(path, raw, line)


def _guess(path: Path, raw: bytes, line: int) -> str:
    """The text in its likeliest code page, with a warning that shows how it reads."""
    from charset_normalizer import from_bytes

    # Detection needs whole words in the foreign script. Scattered accents say too little.
    words = b" ".join(re.findall(rb"[^\r\n,;\t]{0,80}[\x80-\xff][^\r\n,;\t]*", raw[:200_000]))
    foreign = sum(byte > 127 for byte in words) > 0.45 * len(words)
    found = [match.encoding for match in from_bytes(words)] if foreign else []
    for name in (*found, "cp1252", "mac_roman"):
        try:
            text = raw.decode(name)
        except UnicodeDecodeError:
            continue
        example = re.search(r"\w{0,12}[^\x00-\x7f]\w{0,12}", text)
        if "\0" not in text:
            warn(
                f"{path} is not UTF-8, so it was read as {name}. Line {line} then has "
                f"{example and example[0]!r}. If that is wrong, give the `encoding`."
            )
        break
    return text
