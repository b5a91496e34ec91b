"""The public functions and streams. Each checks arguments, calls the core and makes a result."""
