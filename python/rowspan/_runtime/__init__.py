"""The compiled core, and the warnings that it leads to."""
