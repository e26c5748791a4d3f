"""One subject: scalp power regressed on BOLD, and the regions' power from it."""
