"""The tracker, its settings, and what goes in and comes out."""
