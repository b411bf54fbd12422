"""A self-contained HTML page, built from parts that escape all the text that they are given."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from typing import NewType

from orchestrator.version import __version__

Html = NewType("Html", str)

# The page may run no script and fetch nothing, whatever finds its way into it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 1000px; margin: 2rem auto; padding: 0 1rem; }
h1, h2, p { overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; margin-bottom: .3rem; }
h2 { font-size: 1.1rem; margin: 1.8rem 0 .5rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #e8e8e8; }
th { border-bottom-color: #777; }
.failure, .warning { padding: .5rem .8rem; border-left: 4px solid; white-space: pre-wrap; }
.failure { border-color: #c1121f; background: #fdf0f0; }
.warning { border-color: #e69f00; background: #fff8e8; }
.note, footer { color: #666; font-size: .9rem; }
pre { background: #f6f6f6; padding: .8rem; overflow-x: auto; font-size: .8rem; }
details, footer { margin-top: 1rem; }
summary { cursor: pointer; }
"""


def page(title: str, parts: Iterable[Html]) -> bytes:
    """Return a whole page, as UTF-8."""
    lines = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(title)}</h1>",
        *parts,
        f"<footer>Made by zoh {__version__}.</footer>\n</body>\n</html>\n",
    )
    return "\n".join(lines).encode(errors="replace")


def heading(text: str) -> Html:
    return Html(f"<h2>{escape(text)}</h2>")


def paragraph(text: str, kind: str = "note") -> Html:
    """Return a paragraph of the kind "note", "warning" or "failure"."""
    return Html(f'<p class="{escape(kind)}">{escape(text)}</p>')


def image(content: bytes, description: str, kind: str = "png") -> Html:
    """Return an embedded "png" or "svg+xml". Browsers run no script in an SVG shown this way."""
    source = f"data:image/{escape(kind)};base64,{b64encode(content).decode()}"
    return Html(f'<img alt="{escape(description)}" style="max-width: 100%" src="{source}">')


def table(head: Sequence[str], rows: Iterable[Sequence[str]], numeric: range = range(0)) -> Html:
    """Return a table whose columns in `numeric` are aligned to the right."""

    def line(cells: Sequence[str], tag: str) -> str:
        sides = ("right" if index in numeric else "left" for index in range(len(cells)))
        return "".join(
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )

    body = "".join(f"<tr>{line(row, 'td')}</tr>\n" for row in rows)
    return Html(f'<div class="scroll"><table>\n<tr>{line(head, "th")}</tr>\n{body}</table></div>')


def listing(title: str, text: str) -> Html:
    """Return preformatted text, folded away under a title."""
    return Html(f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>")
