"""The host's own parts that plugins may use too. A lazy stub cannot import upwards."""

from .._cortex import Cortex, edge_graph
from .._messages import check_choice, require, warn
from .._storage.atomic import atomic_path

__all__ = ["Cortex", "atomic_path", "check_choice", "edge_graph", "require", "warn"]
