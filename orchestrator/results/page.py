"""A self-contained HTML page, built from parts that escape all the text that they are given."""

import gzip
import hashlib
from base64 import b64encode
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import NewType
from urllib.parse import quote

from orchestrator import cache as build_cache
from orchestrator.errors import ZohError
from orchestrator.version import __version__

Html = NewType("Html", str)

EXPLORER = '<div class="explorer">'

_WEB = Path(__file__).with_name("web")


def page(title: str, parts: Iterable[Html]) -> bytes:
    """Return a whole page, as UTF-8. It may fetch nothing, and run no script but its own two."""
    parts, script = list(parts), (_WEB / "report.js").read_text("utf-8")
    allowed, library = [_allowance(script.encode())], []
    if any(part.startswith(EXPLORER) for part in parts) and (plotly := _plotly()):
        allowed.append(plotly[0])
        library.append(f'<script id="plotly" type="application/gzip">{plotly[1]}</script>')
    policy = (
        "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; "
        f"script-src {' '.join(allowed)}"
    )
    lines = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        f"<style>\n{(_WEB / 'report.css').read_text('utf-8')}</style>\n</head>\n<body>",
        f"<h1>{escape(title)}</h1>",
        *parts,
        f"<footer>Made by zoh {__version__}.</footer>",
        *library,
        f"<script>{script}</script>\n</body>\n</html>\n",
    )
    return "\n".join(lines).encode(errors="replace")


def _allowance(script: bytes) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(script).digest()).decode()}'"


@cache
def _plotly() -> tuple[str, str] | None:
    """Return the allowance and the packed text of Plotly's library, from its Python package.

    Packed, it is two fifths of its size. With no library, a page keeps its still pictures.
    """
    spec = find_spec("plotly")
    path = Path(spec.origin).with_name("package_data") if spec and spec.origin else None
    if path is None or not (path := path / "plotly.min.js").is_file():
        return None
    script = path.read_bytes()
    allowance = _allowance(script)

    def packed() -> bytes:
        return b64encode(gzip.compress(script, 6, mtime=0))

    with suppress(ZohError, OSError):  # a full cache must not cost a result
        name = build_cache.key(allowance)
        entry = build_cache.entry("plotly", name, lambda it: (it / "packed").write_bytes(packed()))
        return allowance, (entry.path / "packed").read_text("ascii")
    return allowance, packed().decode()


def heading(text: str) -> Html:
    """Return the heading of a section."""
    return Html(f"<h2>{escape(text)}</h2>")


def paragraph(text: str, kind: str = "note") -> Html:
    """Return a paragraph of the kind "note", "warning" or "failure"."""
    return Html(f'<p class="{escape(kind)}">{escape(text)}</p>')


def links(text: str, targets: Mapping[str, str]) -> Html:
    """Return a paragraph that ends in links. Each target is a path from the page's folder."""
    anchors = (f'<a href="{quote(path)}">{escape(name)}</a>' for name, path in targets.items())
    return Html(f'<p class="note">{escape(text)} {", ".join(anchors)}.</p>')


def image(content: bytes, description: str, kind: str = "png") -> Html:
    """Return an embedded "png" or "svg+xml". Browsers run no script in an SVG shown this way."""
    source = f"data:image/{escape(kind)};base64,{b64encode(content).decode()}"
    return Html(f'<img alt="{escape(description)}" style="max-width: 100%" src="{source}">')


def table(
    head: Sequence[str],
    rows: Iterable[Sequence[str]],
    numeric: range = range(0),
    best: Collection[tuple[int, int]] = (),
    runs: int = 0,
) -> Html:
    """Return a table whose columns in `numeric` are aligned to the right.

    The cells in `best`, as (row, column), are marked. `runs` says how many columns after the first
    are one run each, which a reader may then sort by any row.
    """

    def line(cells: Sequence[str], tag: str, row: int) -> Iterable[str]:
        for column, cell in enumerate(cells):
            style = f'style="text-align: {"right" if column in numeric else "left"}"'
            if (row, column) in best:
                yield f'<{tag} {style} class="best"><b>{escape(cell)}</b></{tag}>'
            else:
                kind = ' class="word"' * (len(cell) < 40)
                yield f"<{tag} {style}{kind}>{escape(cell)}</{tag}>"

    body = "".join(f"<tr>{''.join(line(it, 'td', row))}</tr>\n" for row, it in enumerate(rows))
    return Html(
        f'<div class="scroll"><table data-runs="{runs}">\n'
        f"<thead><tr>{''.join(line(head, 'th', -1))}</tr></thead>\n"
        f"<tbody>\n{body}</tbody></table></div>"
    )


def listing(title: str, text: str) -> Html:
    """Return preformatted text, folded away under a title."""
    return Html(f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>")
