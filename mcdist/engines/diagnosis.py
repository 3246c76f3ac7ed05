"""Runs one batch again step by step, to show where it left the finite numbers."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from mcdist.engines.numpy_dynamics import Noise, State
from mcdist.engines.numpy_engine import NumpyEngine
from mcdist.engines.selection import make_sampler
from mcdist.engines.simulation import Simulation, stream_states
from mcdist.model.function_model import variable_names

_STEPS_SHOWN = 6


def diagnose(engine: str, simulation: Simulation, seed: np.random.SeedSequence, runs: int) -> str:
    samples = make_sampler(engine, simulation)(seed, runs)
    failed = np.flatnonzero(~np.isfinite(samples).all(axis=(0, 1, 2)))
    if not len(failed):
        return f"All {runs:,} runs are finite. The largest sample is {np.abs(samples).max():.6g} in size."
    heading = f"{len(failed):,} of {runs:,} runs reached inf or NaN."
    oracle = NumpyEngine(simulation)
    blocks: Iterable[Noise] = oracle.blocks(seed, runs)
    first_run = 0
    if engine == "numba":
        from mcdist.engines.compiled.engine import kernel_noise

        first_run = int(failed[0])
        blocks = [kernel_noise(simulation, stream_states(seed, runs)[first_run : first_run + 1])]
    with np.errstate(all="ignore"):
        for noise in blocks:
            history: deque[tuple[int, list[State]]] = deque(maxlen=_STEPS_SHOWN)
            for step, states in enumerate(oracle.trajectory(noise)):
                history.append((step, states))
                if account := _account(simulation, history, noise.runs, first_run):
                    return f"{heading} {account}"
            first_run += noise.runs
    by_name = sorted(simulation.definition.observables)
    names = [name for index, name in enumerate(by_name) if not np.isfinite(samples[:, :, index]).all()]
    return f"{heading} The particles stay finite, so the cause is in the observables: {', '.join(names)}."


def _account(simulation: Simulation, history: deque[tuple[int, list[State]]], runs: int, first_run: int) -> str:
    """The last steps of the first particle that is not finite now; empty if all are."""
    names = variable_names(simulation.definition.model)
    for index, member in enumerate(simulation.cell.members):
        bad = np.argwhere(~np.isfinite(history[-1][1][index]).all(axis=0).reshape(runs, -1))
        if not len(bad):
            continue
        run, particle = bad[0]
        copy = " of a half system" * member.halved + " on the coarse grid" * member.coarse
        lines = [f"In run {first_run + run}, particle {particle}{copy} went:"]
        for step, states in history:
            values = (x.reshape(runs, -1)[run, particle] for x in states[index])
            shown = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))
            lines.append(f"  step {step}, t = {simulation.time(step):g}: {shown}")
        return "\n".join(lines)
    return ""
