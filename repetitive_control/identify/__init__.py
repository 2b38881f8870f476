"""From measurements to a plant and its periodic error."""
