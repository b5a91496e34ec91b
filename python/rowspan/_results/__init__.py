"""What the functions return, and how it is saved and loaded."""
