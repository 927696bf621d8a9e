"""The problem, and what a schedule does to it."""
