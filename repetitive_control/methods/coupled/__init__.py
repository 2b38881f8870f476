"""`harmonic` and `classic` for coupled joints. Each joint has one row of a matrix of filters."""
