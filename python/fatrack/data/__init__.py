"""The types that go in and come out, and their checks."""
