"""Recurrences, the networks built from them, and the baselines."""
