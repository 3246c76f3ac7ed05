"""One or several summaries in any of the output formats."""

import csv
import io
import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from mcdist.errors import located
from mcdist.experiment import values
from mcdist.report.compose import summary_document
from mcdist.report.document import Document
from mcdist.report.latex import to_latex
from mcdist.report.markdown import to_markdown
from mcdist.report.terminal import to_terminal
from mcdist.summary import Summary


def _combined(summaries: list[Summary]) -> dict[str, Any]:
    """With several stores, each row and rate names its own."""
    if len(summaries) == 1:
        return summaries[0].to_json()
    parts = [(summary.location, summary.to_json()) for summary in summaries]
    return {
        "status": "complete" if all(summary.status == "complete" for summary in summaries) else "partial",
        **{key: [{**item, "store": store} for store, part in parts for item in part[key]] for key in ("rows", "rates")},
        "estimates": [{**asdict(s.assessment), "store": s.location} for s in summaries if s.assessment],
        "notes": [f"{store}: {note}" for store, part in parts for note in part["notes"]],
    }


def _json(summaries: list[Summary]) -> str:
    return json.dumps(_combined(summaries), indent=1, allow_nan=False) + "\n"


def _csv(summaries: list[Summary]) -> str:
    combined, text = _combined(summaries), io.StringIO()
    limits = combined.get("estimates_by_row", [])
    rows = limits if len(limits) > 1 else combined["rows"]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([rows[0], *(map(_csv_cell, row.values()) for row in rows)])
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, dict):
        return json.dumps(value)
    # A spreadsheet would run such a name as a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def _typeset(setter: Callable[[Document], str]) -> Callable[[list[Summary]], str]:
    return lambda summaries: "\n".join(setter(summary_document(summary)) for summary in summaries)


_FORMATS = {
    "table": _typeset(to_terminal),
    "json": _json,
    "csv": _csv,
    "markdown": _typeset(to_markdown),
    "latex": _typeset(to_latex),
}


def renderer(format_name: str) -> Callable[[list[Summary]], str]:
    with located("format"):
        return _FORMATS[values.choice(format_name, _FORMATS)]
