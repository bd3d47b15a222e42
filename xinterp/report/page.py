"""The pieces of a self-contained HTML page. Every piece of text is escaped here."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from xinterp.display import number
from xinterp.report.figures import rendered

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd }
img { max-width: 100%; vertical-align: top }
table { border-collapse: collapse; font-size: 0.9em }
th, td { padding: 0.2em 0.7em; border-bottom: 1px solid #eee; text-align: left }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
pre { background: #f5f5f5; padding: 0.8em; white-space: pre-wrap; max-height: 20rem;
      overflow: auto }
summary { cursor: pointer; margin: 0.5em 0 }
.beside { display: flex; flex-wrap: wrap; gap: 1rem 2rem; align-items: flex-start }
@media print { h2 { break-after: avoid } img, tr { break-inside: avoid } }
.wide { overflow-x: auto }
.warning { background: #fff4e0; border-left: 4px solid #d9640d; padding: 0.5em 0.8em }
"""


def paragraph(text: str, *, warning: bool = False) -> str:
    return ('<p class="warning">' if warning else "<p>") + f"{escape(text)}</p>"


def bullets(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def side_by_side(*pieces: str) -> str:
    return f'<div class="beside">{"".join(pieces)}</div>'


def code(text: str) -> str:
    return f"<pre><code>{escape(text, quote=False)}</code></pre>"


def picture(axes: Any, description: str) -> str:
    data = base64.b64encode(rendered(axes, dpi=110)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def folded(summary: str, piece: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{piece}</details>"


def facts(rows: Mapping[str, str]) -> str:
    cells = (f"<tr><th>{escape(name)}</th>{_cell(value)}</tr>" for name, value in rows.items())
    return f"<table>{''.join(cells)}</table>"


def table(frame: pd.DataFrame) -> str:
    head = "".join(
        ('<th class="number">' if column.dtype.kind in "iuf" else "<th>") + f"{escape(name)}</th>"
        for name, column in frame.items()
    )
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in frame.itertuples(index=False))
    return f'<div class="wide"><table><tr>{head}</tr>{body}</table></div>'


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f'<td style="text-align:left">{escape(value)}</td>'
    return f'<td class="number">{"" if pd.isna(value) else number(value)}</td>'


def page(title: str, lead: Iterable[str], sections: Mapping[str, Sequence[str]]) -> str:
    """A whole document. A section without pieces is left out."""
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{escape(title)}</h1>",
        *lead,
    ]
    for heading, pieces in sections.items():
        lines += [f"<h2>{escape(heading)}</h2>", *pieces] if pieces else []
    return "\n".join([*lines, "</body></html>\n"])
