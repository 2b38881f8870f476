"""The `repetitive-control` command and its reports."""
