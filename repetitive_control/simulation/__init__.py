"""Simulated machines, and the runner that closes a loop round them."""
