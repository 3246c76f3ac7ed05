"""The layout of one checkpoint. docs/reproducibility.md describes it; stores depend on every name here."""

import json
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from mcdist.experiment.cell import Cell
from mcdist.experiment.definition import Definition
from mcdist.experiment.plan import Plan
from mcdist.stats.ledger import Ledger, Span
from mcdist.stats.moments import Moments
from mcdist.store.arrays import decode_group, encode_group
from mcdist.store.state import Entry, Environment, State


def encode(state: State) -> dict[str, bytes]:
    entries = state.sorted_entries()
    nodes = [(i, span, node) for i, entry in enumerate(entries) for span, node in sorted(entry.ledger.nodes.items())]
    spans = np.array([(i, *span, node.count) for i, span, node in nodes], np.int64).reshape(-1, 4)
    moments = np.array([node.values for *_, node in nodes], np.float64).reshape(-1, 4, *state.shape)
    job = {
        "model": state.definition.description,
        "engine": state.engine,
        "precision": state.precision,
        "estimate": asdict(state.estimate) if state.estimate else None,
        "environments": [asdict(environment) for environment in state.environments],
        "wall_seconds": state.wall_seconds,
        "entries": [
            {
                "seed": entry.seed,
                "cell": asdict(entry.cell),
                "batch_runs": entry.ledger.batch_runs,
                "target": entry.target,
                "cpu_seconds": entry.cpu_seconds,
                "reference": entry.reference,
                "failure": entry.failure,
            }
            for entry in entries
        ],
    }
    arrays = {
        "nodes": (("node", "field"), spans),
        "moments": (("node", "moment", "series", "time", "observable"), moments),
    }
    # Through JSON, so that what cannot be read back fails before it is written.
    job = json.loads(json.dumps(job, allow_nan=False))
    return encode_group(arrays, {"experiment": state.definition.text, "job": job})


def decode(contents: Mapping[str, bytes]) -> State:
    arrays, attributes = decode_group(contents)
    job = attributes["job"]
    entries = [
        Entry(cell=Cell.from_json(fields.pop("cell")), ledger=Ledger(fields.pop("batch_runs")), **fields)
        for fields in job["entries"]
    ]
    for (index, first, level, count), values in zip(arrays["nodes"].tolist(), arrays["moments"], strict=True):
        entries[index].ledger.add(Span(first, level), Moments(count, values))
    return State(
        Definition.from_text(attributes["experiment"], job["model"]),
        job["engine"],
        {(entry.seed, entry.cell): entry for entry in entries},
        job["precision"],
        Plan.from_json(job["estimate"]) if job["estimate"] else None,
        [Environment(**fields) for fields in job["environments"]],
        job["wall_seconds"],
    )
