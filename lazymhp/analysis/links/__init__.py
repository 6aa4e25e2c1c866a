"""Who influences whom, and through which factors."""
