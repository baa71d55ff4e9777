"""Datasets as arrays, their splits, and augmentation."""
