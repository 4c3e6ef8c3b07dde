"""The run file, its exports, and readers of outside formats."""
