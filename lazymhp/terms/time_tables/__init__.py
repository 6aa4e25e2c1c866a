"""How the background terms divide time, and how their tables over it start and are estimated."""
