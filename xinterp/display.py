"""Short text and HTML descriptions of objects. Every piece of text is escaped here."""

import html
from collections.abc import Mapping


def number(value: float, unit: str | None = None) -> str:
    """Four significant digits, without an exponent where that is easier to read."""
    text = f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return f"{text} {unit}" if unit else text


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """A titled table of names and values, for Jupyter."""
    body = "".join(
        f'<tr><th style="text-align:left">{html.escape(name)}</th>'
        f'<td style="text-align:left">{html.escape(str(value))}</td></tr>'
        for name, value in rows.items()
    )
    return f"<div><strong>{html.escape(title)}</strong><table>{body}</table></div>"
