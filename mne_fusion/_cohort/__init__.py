"""Run one function over many subjects, keeping what is done."""

from .runner import run_cohort

__all__ = ["run_cohort"]
