"""A conformance kit for plugins, which checks the science as well as the types."""

from ._runner import check_plugin, parametrize_with_checks

__all__ = ["check_plugin", "parametrize_with_checks"]
