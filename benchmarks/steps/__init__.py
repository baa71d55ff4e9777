"""Whole optimiser steps in harjax, PyTorch and Flax, interleaved in one run."""
