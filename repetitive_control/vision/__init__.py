"""Measurements from camera frames."""
