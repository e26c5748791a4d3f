"""Gradient, pulse and eye artefacts of EEG that was recorded in the scanner."""
