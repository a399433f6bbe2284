"""The parts of the page. Every function here escapes the text that it is given."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from importlib.resources import files
from typing import Any

import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._diagnostics.plots.canvas import detached

# The page can load nothing and run nothing, whatever it holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DOTS_PER_INCH = 144
_SHORT = 16


def document(title: str, head: Iterable[str], sections: Mapping[str, Iterable[str]]) -> str:
    """The whole page, from parts that the other functions made. An empty section is left out."""
    filled = {name: text for name, parts in sections.items() if (text := "\n".join(parts))}
    links = (f'<a href="#part{k}">{html.escape(name)}</a>' for k, name in enumerate(filled))
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"{element('title', title)}\n<style>\n{style}</style>\n</head>\n<body>",
            element("h1", title),
            *head,
            f"<nav>{' '.join(links)}</nav>",
            *(
                f'<section id="part{k}">\n{element("h2", name)}\n{text}\n</section>'
                for k, (name, text) in enumerate(filled.items())
            ),
            "</body>\n</html>\n",
        ]
    )


def element(tag: str, text: str, style: str = "") -> str:
    """An element that holds `text`."""
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{html.escape(text)}</{tag}>"


def facts(lines: Mapping[str, str]) -> str:
    """Names, each beside its text, if it has any."""
    pairs = (element("dt", name) + element("dd", text) for name, text in lines.items() if text)
    return f"<dl>{''.join(pairs)}</dl>"


def items(texts: Iterable[str], style: str = "") -> str:
    """A list, unless it is empty."""
    listed = "".join(element("li", text) for text in texts)
    return listed and f'<ul class="{style}">{listed}</ul>'


def table(frame: pd.DataFrame, caption: str = "", style: str = "") -> str:
    """A table that scrolls if it is too wide. In print, a short one stays on one page."""
    cells = frame.rename_axis(index=[None] * frame.index.nlevels).to_html(border=0, escape=True)
    style += " short" * (len(frame) <= _SHORT)
    heading = element("p", caption, "caption") if caption else ""
    return f'{heading}<div class="table {style}" tabindex="0">{cells}</div>'


def gallery(pictures: Iterable[str]) -> str:
    """Pictures side by side."""
    return f'<div class="pictures">{"".join(pictures)}</div>'


def picture(description: str, plot: Callable[[], Any]) -> str:
    """The figure of the axes that `plot` returns, as an image within the page."""
    try:
        image, width = _drawn(plot)
    except DataError:  # the stack has lost a column that it needs
        return element("p", f"{description}: this cannot be drawn from the stack.", "note")
    source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
    tag = f'<img alt="{html.escape(description)}" width="{width}" src="{source}">'
    return f"<figure>{tag}{element('figcaption', description)}</figure>"


def _drawn(plot: Callable[[], Any]) -> tuple[bytes, int]:
    """A PNG file, and its width in CSS pixels."""
    image = io.BytesIO()
    with warnings.catch_warnings(), detached():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure = plot().figure
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return image.getvalue(), round(96 * figure.get_figwidth())
