"""Puts a store's title, tables and notes together."""

from mcdist.analysis.rows import varying_keys
from mcdist.report.document import Block, Document, Table, describe, describe_values
from mcdist.report.estimate_tables import estimate_lead, level_blocks, row_blocks, rows_lead
from mcdist.report.numbers import duration, percent
from mcdist.report.run_tables import NOISE_MARK, run_blocks
from mcdist.summary import Summary

_MOST_STATUS_ROWS = 40


def summary_document(summary: Summary) -> Document:
    if result := summary.assessment:
        if len(result.estimates_by_row) > 1:
            return Document(_title(summary), rows_lead(result), row_blocks(result), summary.notes)
        [row] = result.estimates_by_row
        constants = describe_values([*row.parameters.items(), ("t", row.time)])
        return Document(_title(summary), [constants, *estimate_lead(result)], level_blocks(result), summary.notes)
    first, varying = summary.rows[0], varying_keys(summary.rows)
    constants = describe(first, [key for key in first.keys if isinstance(key, tuple) and key not in varying])
    blocks = list(run_blocks(summary))
    legend = "Precision is the half width of the 95% interval."
    cells = (cell for block in blocks for table in block.tables for row in table.rows for cell in row)
    if any(cell.endswith(NOISE_MARK) for cell in cells):
        legend += f" {NOISE_MARK} marks what is lost in the noise."
    return Document(_title(summary), [constants] if constants else [], blocks, [legend, *summary.notes])


def _title(summary: Summary) -> str:
    state = summary.state
    progress = "" if state.estimate else f", {percent(*state.costs())} done"
    status = "complete" if state.is_complete else f"PARTIAL{progress}"
    return f"{summary.definition.name}{f' in {summary.location}' if summary.location else ''}: {status}"


def status_document(summary: Summary, is_running: bool, advice: str) -> Document:
    state = summary.state
    entries, (done, left) = state.sorted_entries(), state.costs()
    runs, target = sum(entry.ledger.runs for entry in entries), sum(entry.target for entry in entries)
    scope = " planned so far" if left and (state.estimate or state.precision) else ""
    lead = [
        f"{runs:,} of {target:,} runs, {percent(done, left)} of the work{scope}",
        f"cost so far: {duration(state.cpu_seconds)} of CPU in {duration(state.wall_seconds)}",
    ]
    if left and done:
        lead.append(
            f"time left: about {duration(state.wall_seconds * left / done)} at that pace, "
            f"or {duration(state.cpu_seconds * left / done)} of CPU"
        )
    if left:
        lead.append("A job is running." if is_running else f"No job is running. {advice}")
    shown = entries[:_MOST_STATUS_ROWS]
    columns = [
        ("N", [str(entry.cell.particles) for entry in shown]),
        ("steps", [str(entry.cell.steps) for entry in shown]),
        ("seed", [str(entry.seed) for entry in shown]),
        ("runs", [f"{entry.ledger.runs:,}" for entry in shown]),
        ("target", [f"{entry.target:,}" for entry in shown]),
        ("CPU", [duration(entry.cpu_seconds) for entry in shown]),
    ]
    for name in dict(entries[0].cell.parameters):
        if len({dict(entry.cell.parameters)[name] for entry in entries}) > 1:
            columns.insert(2, (name, [f"{dict(entry.cell.parameters)[name]:g}" for entry in shown]))
    more = [f"and {len(entries) - len(shown):,} more"] if len(entries) > len(shown) else []
    failures = [note for note in summary.notes if "inf or NaN" in note] if any(e.failure for e in entries) else []
    return Document(_title(summary), lead, [Block("cells", [Table("", columns, more)])], failures)
