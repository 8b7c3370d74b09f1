"""One HTML file that holds a whole analysis, needs no network and prints well."""

from jaxloss.report._page import write_report

__all__ = ["write_report"]
