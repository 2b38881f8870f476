"""One certificate for joints that are coupled."""
