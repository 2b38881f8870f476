"""The plant, the baseline, the reference, the limits and the lead, joined into one network."""
