"""Asking receivers what they hold, and filing their answers."""
