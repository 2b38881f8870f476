"""A design as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import io
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from ..designing.designer import Design
from .report_plots import plots
from .summary import Rows, remarks, tables

_MOST_ENTRIES = 500  # of a setting that is written out
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; }
body { max-width: 920px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em } h2 { font-size: 1.15em; margin: 1.6em 0 0.3em } img { max-width: 100% }
table { border-collapse: collapse } th, td { text-align: left; padding: 2px 1.5em 2px 0; vertical-align: top }
tr { border-bottom: 1px solid #e4e4e4 } td:first-child { white-space: nowrap }
.rows { max-height: 28em; overflow: auto }
.verdict { color: #fff; background: #b3261e; padding: 2px 10px; border-radius: 4px } .stable { background: #1d7a46 }
"""


def _table(rows: Rows, headed: bool) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "\n".join(row(cells, "th" if headed and not position else "td") for position, cells in enumerate(rows))
    return f'<div class="rows"><table>{body}</table></div>' if headed else f"<table>{body}</table>"


def _image(figure: Figure, text: str) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=140)
    return f'<img alt="{escape(text)}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'


def _shown(value: object) -> str:
    if isinstance(value, tuple) and len(value) > _MOST_ENTRIES:
        return f"{len(value)} entries"
    return str(list(value) if isinstance(value, tuple) else value)


def page(design: Design, source: str) -> str:
    title, verdict = escape(f"{Path(source).name}: {design.method}"), design.certificate.verdict
    (_, facts), *others = tables(design).items()
    parts = [f'<h1>{title} <span class="verdict {verdict}">{verdict}</span></h1>', _table(facts, False)]
    parts += [f"<p>{escape(remark)}</p>" for remark in remarks(design)]
    parts += [f"<h2>{escape(heading)}</h2>{_table(rows, True)}" for heading, rows in others]
    parts += [
        f"<h2>{heading}</h2><p>{escape(text)}</p>{_image(figure, heading)}" for heading, text, figure in plots(design)
    ]
    given = (design.coupled.problem if design.coupled else design).settings.given
    settings = [[name, _shown(value)] for name, value in given.items()]
    parts.append(f"<h2>Settings</h2>{_table(settings, False)}")
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n<body>{body}</body></html>\n'
