"""Channels, clocks, resampling and windowing."""
