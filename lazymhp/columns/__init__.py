"""Names and numbers as Arrow and NumPy hold them."""
