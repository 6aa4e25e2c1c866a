"""What the terms find, and what they cost."""
