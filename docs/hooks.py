"""Hooks for MkDocs, which add the README, the examples and a page for each public name."""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

from tests.interface import public_objects

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
EXAMPLES = sorted(ROOT.glob("examples/*.py"))


def on_config(config):
    """Order the manual as the README's table does."""
    manual = re.findall(r"^\| \[(.+?)\]\((.+?\.md)\)", README, re.MULTILINE)
    config.nav = [
        {"Home": "index.md"},
        *({title: page} for title, page in manual),
        {"Examples": [{path.stem: f"examples/{path.stem}.md"} for path in EXAMPLES]},
        {"Reference": [{name: _page(name)} for name in sorted(public_objects(), key=str.lower)]},
    ]


def on_files(files, config):
    """Add the pages that have no file of their own."""
    pages = {"index.md": README}
    for path in EXAMPLES:
        pages[f"examples/{path.stem}.md"] = (
            f"# {path.name}\n\n```python\n{path.read_text('utf-8')}```\n"
        )
    for name, value in public_objects().items():
        pages[_page(name)] = (
            f"::: {value.__module__}.{value.__name__}\n    options:\n      heading: {name}\n"
        )
    for uri, content in pages.items():
        files.append(File.generated(config, uri, content=content))


def on_page_markdown(markdown, **_):
    """Point links to an example at its page, and drop the escape that only GitHub's tables need."""
    markdown = markdown.replace("\\|", "|")
    return re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](examples/\1.md)", markdown)


def _page(name):
    """Classes are kept apart, since some file systems take `Dropout` and `dropout` for one name."""
    folder = "classes" if inspect.isclass(public_objects()[name]) else "functions"
    return f"reference/{folder}/{name}.md"
