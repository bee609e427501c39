"""The training report: one HTML file that needs no script and loads nothing."""

from msafe_trainer.report.page import render_report, write_report

__all__ = ["render_report", "write_report"]
