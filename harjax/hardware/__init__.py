"""Devices, hosts, memory and compiler options."""
