"""A fit as HTML: the notebook's view, and the self-contained report."""

import base64
from html import escape
from typing import Any

import pandas as pd

from crossbal.estimation.estimate import Estimate
from crossbal.results import diagnostics
from crossbal.results.summary import Summary

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.45rem; } h2 { font-size: 1.15rem; margin-top: 2.2rem; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums;
        overflow-wrap: normal; }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #ddd; }
td { white-space: nowrap; } tbody th { text-align: left; font-weight: 500; }
thead th { position: sticky; top: 0; background: #fff; vertical-align: bottom; }
img { max-width: 100%; } summary { cursor: pointer; }
.scroll { overflow: auto; max-height: 34rem; } details table { font-size: 12px; }
details th, details td { padding: .2rem .35rem; }
"""
WARNING_STYLE = "border-left: 4px solid #D55E00; padding-left: .7em"


def _table(table: pd.DataFrame, digits: str = ".3f", index: bool = True) -> str:
    # Long names must not be cut short, whatever the user's display options.
    with pd.option_context("display.max_colwidth", None):
        html = table.to_html(
            border=0,
            index=index,
            index_names=False,
            na_rep="",
            float_format=f"{{:{digits}}}".format,
        )
    return f'<div class="scroll">{html}</div>'


def summary_html(summary: Summary, heading: str = "h4") -> str:
    warning = f'<p style="{WARNING_STYLE}"><b>Warning:</b> {{}}</p>'
    parts = [
        f"<{heading}>{escape(summary.title)}</{heading}>",
        "" if summary.table is None else _table(summary.table),
        *(f"<p>{escape(line)}</p>" for line in summary.findings),
        *(warning.format(escape(text)) for text in summary.warnings),
        "" if summary.sizes is None else _table(summary.sizes, ".1f"),
        "<ul>",
        *(f"<li>{escape(line)}</li>" for line in summary.facts),
        "</ul>",
    ]
    # These classes stop a notebook from reading a user's $ signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def report_html(estimate: Estimate, summary: Summary, own: dict[str, Any], version: str) -> str:
    from crossbal.results import canvas, love_plot, overlap_plot, plots

    balance = diagnostics.balance_table(estimate, all_levels=True)
    figures = {
        "Love plot": love_plot.plot_balance(balance, 25, None),
        "Histogram of the weights": plots.plot_weights(estimate, None),
        "Overlap of the groups": overlap_plot.plot_overlap(estimate, None, None),
    }
    love, weights, overlap, *others = (
        f'<img alt="{name}" src="data:image/png;base64,'
        f'{base64.b64encode(canvas.png(figure)).decode()}">'
        for name, figure in (figures | own).items()
    )
    tables = {
        "Balance of every column": _table(balance.rename(columns=lambda x: x.replace("_", " "))),
        "Balance conditions in each fold, the costliest first": _table(
            diagnostics.constraints_table(estimate), ".4f", index=False
        ),
        "Features by fold and reason": _table(
            diagnostics.selected_table(estimate.plan), index=False
        ),
    }
    details = "\n".join(
        f"<details{' open' * (position == 0)}><summary>{name}</summary>{table}</details>"
        for position, (name, table) in enumerate(tables.items())
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(summary.title)}</title>
<style>{STYLE}</style>
</head>
<body>
{summary_html(summary, "h1")}
{"".join(others)}
<h2>Balance</h2>
<p>Differences in means are divided by the {diagnostics.denominator(estimate.plan.study)}.</p>
{love}
<h2>Weights and overlap</h2>
{weights}
{overlap}
<h2>Tables</h2>
{details}
<p><small>Made with crossbal {escape(version)}.</small></p>
</body>
</html>
"""
