"""The columns and labels that several tables share."""

from runoff.reports.report_data import ReportData
from runoff.reports.table import Column, Exhibit, summed
from runoff.warehouse.results.portfolio import Portfolio

SIGNS = "gain\xa0(+) or\xa0loss\xa0(\N{MINUS SIGN})"
ORIGIN = Column("origin", "Accident period", "text")
RESULT = summed("result", f"Run-off {SIGNS}", "signed")
STANDARD_ERROR = Column("se", "Standard error")


def total_label(report: ReportData) -> str:
    return "Total, incomplete" if report.portfolio.missing else "Total"


def with_exchange(exhibit: Exhibit, portfolio: Portfolio) -> Exhibit:
    """The exhibit, less its columns of exchange if the project has one currency."""
    keys = (column.key for column in exhibit.columns)
    return exhibit.only(*(k for k in keys if portfolio.settings.fx or not k.startswith("exchange")))
