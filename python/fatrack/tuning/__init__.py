"""Settings from the data, and what to change when the result looks wrong."""
