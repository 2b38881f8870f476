"""A design as text, JSON, C or controllers.yaml."""
