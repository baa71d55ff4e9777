"""Continuing a model with new people, and learning from a stream."""
