"""What a node says and how it reacts.

The protocol exists twice, on purpose. `specification` is one node in plain Python: read that one.
`block` does the same for a rank's whole block with arrays. Tests hold the two equal.
"""
