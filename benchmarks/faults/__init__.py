"""Kills work at random moments, on a disk and in emulated buckets that fail, and compares the results."""
