"""Tuning a running loop with no model."""
