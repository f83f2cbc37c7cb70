"""A trace as figures, and as one self-contained page."""
