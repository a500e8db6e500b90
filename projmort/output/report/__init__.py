"""The report of a run: one HTML page that needs no other file and no network."""

from projmort.output.report.sections import page

__all__ = ["page"]
