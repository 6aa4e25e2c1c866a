"""From files as people store them to lines and cells of text."""
