"""What else makes events cluster: the optional terms of the model, a file for each (docs/model.md)."""
