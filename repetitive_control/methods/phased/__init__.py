"""Learners that take their phase from the machine. The runtime steps them, beside a network with their filters."""
