"""The commands that ask a model or a file about itself."""
