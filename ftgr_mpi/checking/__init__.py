"""Holding any protocol's node to its properties: against every adversary, or many random ones."""
