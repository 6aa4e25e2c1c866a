"""`train` and `evaluate` as users call them. Only here is one machine or a cluster chosen."""
