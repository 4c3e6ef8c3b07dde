"""The built-in controllers, one control law a file."""
