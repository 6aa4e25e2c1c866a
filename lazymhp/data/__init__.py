"""From files to `Events`, and back."""
