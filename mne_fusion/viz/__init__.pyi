from ._cortex import plot_cortex
from ._report import add_figure, add_table, finish_figure

__all__ = ["add_figure", "add_table", "finish_figure", "plot_cortex"]
