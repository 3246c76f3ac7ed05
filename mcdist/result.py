"""What users get back: a view of a store's summary."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from mcdist.analysis.rows import STATISTICS
from mcdist.errors import require_extra
from mcdist.estimators.assessment import Assessment
from mcdist.experiment.experiment import Experiment, from_definition
from mcdist.report import html
from mcdist.report.compose import summary_document
from mcdist.report.formats import renderer
from mcdist.summary import Summary

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


class Result:
    """The summary of a store. `run`, `resume`, `merge` and `load` make it."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary

    @property
    def status(self) -> str:
        """Either "complete" or "partial"."""
        return self._summary.status

    @property
    def experiment(self) -> Experiment:
        return from_definition(self._summary.definition)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One for each cell, time and observable, with the fields of the JSON summary."""
        return [row.to_json() for row in self._summary.rows]

    @property
    def rates(self) -> list[dict[str, Any]]:
        return [rate.to_json() for rate in self._summary.rates]

    @property
    def notes(self) -> list[str]:
        """The remarks and warnings under the table."""
        return list(self._summary.notes)

    def to_text(self, format: str = "table") -> str:
        """As table, json, csv, markdown or latex."""
        return renderer(format)([self._summary])

    def to_html(self) -> str:
        """The self-contained page of `mcdist report`."""
        require_extra("plot", "matplotlib", "A report")
        from mcdist.report import figure

        panels = figure.panels_of(self._summary)
        return html.to_page(
            self._summary, figure.to_bytes(figure.draw(self._summary, panels), "svg") if panels else None
        )

    def to_xarray(self) -> "xarray.Dataset":
        require_extra("plot", "xarray", "to_xarray")
        import xarray

        coordinates, statistics = self._summary.grid
        return xarray.Dataset(statistics, coordinates, self._summary.attributes).copy(deep=True)

    def to_pandas(self) -> "pandas.DataFrame":
        require_extra("plot", "pandas", "to_pandas")
        import pandas

        return pandas.DataFrame(self.rows).astype({name: float for name in STATISTICS if name != "runs"})

    def plot(self, observable: str | None = None) -> "Figure":
        """The panels that suit the store; by default for its first six observables."""
        require_extra("plot", "matplotlib", "Plotting")
        from mcdist.report import figure

        return figure.draw(self._summary, figure.panels_of(self._summary, observable))

    def __repr__(self) -> str:
        return self.to_text().rstrip()

    def _repr_html_(self) -> str:
        return html.to_fragment(summary_document(self._summary))


class Estimate(Result):
    """A result that also has the value of the limit equation. It is None until a level has runs."""

    def __init__(self, summary: Summary, assessment: Assessment) -> None:
        super().__init__(summary)
        self.estimate: float | None = assessment.estimate
        self.error_bound: float | None = assessment.error_bound
        self.converged: bool = assessment.converged
        self.method: str = assessment.method
        self.scheme: str = assessment.scheme
        self.work: int = assessment.work
        self.levels: list[dict[str, Any]] = [asdict(level) for level in assessment.levels]
        self.estimates_by_row: list[dict[str, Any]] = [asdict(row) for row in assessment.estimates_by_row]


def result_of(summary: Summary) -> Result:
    return Estimate(summary, summary.assessment) if summary.assessment else Result(summary)


def summary_of(result: Result) -> Summary:
    return result._summary
