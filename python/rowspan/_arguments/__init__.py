"""Checks arguments, and converts arrays and frames in memory to what the core reads."""
