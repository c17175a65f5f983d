"""What people see of a result: plots, and a report in one file."""

from . import plots
from .page import Report

__all__ = ["Report", "plots"]
