"""Flags to a config to one library call."""
