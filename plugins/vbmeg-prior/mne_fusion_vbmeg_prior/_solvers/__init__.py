"""The inverse solvers: MNE objects above, mathematics on plain arrays below."""
