"""Looking at the events before a fit with terms, and after one without."""
