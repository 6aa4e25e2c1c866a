"""The search of `lazymhp tune`."""
