"""Turns what a job is for into run counts, one round at a time."""

from mcdist.analysis.planner import Planner
from mcdist.analysis.precision import runs_for_precision
from mcdist.experiment.cell import Cell
from mcdist.experiment.values import MAX_RUNS
from mcdist.jobs.batches import batch_runs
from mcdist.stats.ledger import Ledger
from mcdist.store.state import Entry, State
from mcdist.summary import measured_series


def entry_for(state: State, cell: Cell) -> Entry:
    key = (state.definition.seed, cell)
    if key not in state.entries:
        state.entries[key] = Entry(*key, Ledger(batch_runs(state.definition, cell)))
    return state.entries[key]


def plan_next_round(state: State) -> None:
    """Raises targets, once all are reached. So a saved state that has reached them all is finished."""
    if not state.is_complete:
        return
    if state.precision:
        goal, is_random = state.precision, state.definition.is_random
        for cell in state.definition.cells():
            entry = entry_for(state, cell)
            runs = runs_for_precision(entry.ledger.total(state.shape)[0], goal["precision"], is_random)
            entry.aim_at(min(runs, goal["most_runs"] or MAX_RUNS))
    elif plan := state.estimate:
        blown = {entry.cell for entry in state.entries.values() if entry.failure}
        state.estimate, targets = Planner(state.definition, measured_series(state, plan), blown).next_round(plan)
        for cell, runs in targets.items():
            entry_for(state, cell).aim_at(runs)
