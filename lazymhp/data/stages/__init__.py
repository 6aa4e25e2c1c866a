"""From the readers' rows to events: check, sort, filter and assemble."""
