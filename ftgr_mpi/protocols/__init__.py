"""The built-in protocols, a folder each, and the way to a user's own."""
