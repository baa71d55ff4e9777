"""Whose recording it is and of what: names, intervals and classes."""
