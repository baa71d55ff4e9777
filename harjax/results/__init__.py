"""Scores, figures and the files that hold them."""
