from html.parser import HTMLParser

import pytest

import mi_copula as mic
from mi_copula._report import page


class Page(HTMLParser):
    """Its tags, its text, and the cells of each row of its tables."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.rows, self._is_cell = [], "", [], False
        self.feed(path.read_text(encoding="utf-8").partition("</head>")[2])

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.rows += [[]] * (tag == "tr")
        self._is_cell = tag in ("td", "th")
        if self._is_cell:
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self.text, self._is_cell = self.text + " ", False

    def handle_data(self, text):
        self.text += text
        if self._is_cell:
            self.rows[-1][-1] += text

    def cells(self, name):
        """What follows `name` in each row that has it."""
        return [row[row.index(name) + 1 :] for row in self.rows if name in row[:2]]


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Writes a report and reads it. Drawing takes most of the time, so it must be asked for."""

    def write(stack, *results, pictures=False, **options):
        with monkeypatch.context() as patch:
            if not pictures:
                patch.setattr(page, "_drawn", lambda plot: (b"", 0))
            mic.report(stack, tmp_path / "a.html", *results, **options)
        return Page(tmp_path / "a.html")

    return write
