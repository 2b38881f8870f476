"""Users' files: text, bags, arrays and responses."""
