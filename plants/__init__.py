"""The built-in plants, one model a file."""
