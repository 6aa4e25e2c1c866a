"""From `Events` to a `Model`."""
