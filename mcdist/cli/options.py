"""Options that several commands share. Numbers come as text, so that 5e6 works and errors read alike."""

from typing import Annotated, Any

import typer


def _option(metavar: str, text: str, panel: str | None = None, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_WHAT, _WHERE = "The experiment", "Where and how long"

Source = Annotated[str, typer.Argument(metavar="EXPERIMENT", help="A TOML file, or a built-in's name.")]
Store = Annotated[str, typer.Argument(metavar="STORE", help="A folder, or s3://bucket/name.")]
Stores = Annotated[list[str], typer.Argument(metavar="STORE...", help="Folders, or s3://bucket/name.")]
Target = Annotated[str | None, _option("PATH", "The store to create or continue. Default: named after the experiment.")]
Format = Annotated[str, _option("FORMAT", "table, json, csv, markdown or latex.", None, "--format")]

Runs = Annotated[str | None, _option("N", "Runs in each cell, as in 5e6.", _WHAT)]
Particles = Annotated[str | None, _option("N,N,...", "Particle counts.", _WHAT)]
Steps = Annotated[str | None, _option("K,K,...", "Numbers of time steps.", _WHAT)]
Precision = Annotated[
    str | None, _option("P", "Run each cell until its intervals are this narrow; --runs is the cap.", _WHAT)
]
Seed = Annotated[str | None, _option("S", "The seed of all random numbers.", _WHAT)]
Assignments = Annotated[
    list[str] | None,
    _option("NAME=VALUE", "Change a parameter, a start or a setting. May be repeated.", _WHAT, "--set"),
]
Engine = Annotated[str, _option("NAME", "auto (the default), numpy or numba.", _WHAT)]

Tolerance = Annotated[str | None, _option("T", "The largest error, bias included, at 95% confidence.")]
Relative = Annotated[str | None, _option("R", "The same as a share of the value. With both, the wider holds.")]
AllObservables = Annotated[bool, typer.Option("--all-observables", metavar="", help="Estimate every observable.")]
AllTimes = Annotated[bool, typer.Option("--all-times", metavar="", help="Estimate at each of the file's times.")]
Observable = Annotated[str | None, _option("NAME", "The observable to use.")]
Method = Annotated[str, _option("NAME", "auto (the default), qmc, plain, mlmc or mimc.")]
MostRuns = Annotated[str | None, _option("N", "At most this many runs on a level.", _WHAT)]
MostParticles = Annotated[str | None, _option("N", "At most this many particles.", _WHAT)]
MostSteps = Annotated[str | None, _option("K", "At most this many steps.", _WHAT)]

Workers = Annotated[str | None, _option("N", "Local worker processes. Default: one for each core.", _WHERE)]
Scheduler = Annotated[str | None, _option("ADDRESS", "Run on this Dask scheduler.", _WHERE)]
SchedulerFile = Annotated[str | None, _option("FILE", "Run on the scheduler that wrote this file.", _WHERE)]
MaxTime = Annotated[str | None, _option("DURATION", "Save and stop after this long, as in 90s or 2h.", _WHERE)]
Quiet = Annotated[bool, typer.Option("--quiet", metavar="", help="Show no progress.", rich_help_panel=_WHERE)]

Output = Annotated[str, _option("FILE", "The file to write.", None, "--output", "-o")]
