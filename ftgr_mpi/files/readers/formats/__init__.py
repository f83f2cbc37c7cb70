"""A reader for each format. That of a graph gives its IDs and pairs of node numbers."""
