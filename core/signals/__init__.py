"""Streaming estimators. Each gives the same result however its input is cut into blocks."""
