"""A degree for each node, under the IDs that the user gave."""
