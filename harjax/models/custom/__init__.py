"""Runs a user's Flax module as one of harjax's networks."""
