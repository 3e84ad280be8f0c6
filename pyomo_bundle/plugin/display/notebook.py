"""Tables for notebooks."""

import html
from collections.abc import Mapping
from typing import Any


def html_table(rows: Mapping[str, Any]) -> str:
    """Everything stays text: neither the browser nor MathJax reads markup into a name."""
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = (
        f"<tr>{cell('th', _text(name))}{cell('td', _text(value))}</tr>"
        for name, value in rows.items()
        if value not in (None, "")
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def _text(value: Any) -> str:
    escaped = html.escape(f"{value:.10g}" if isinstance(value, float) else str(value))
    return escaped.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
