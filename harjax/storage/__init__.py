"""Checkpoints and workdirs."""
