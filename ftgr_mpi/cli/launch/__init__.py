"""This process as one task of a launched job."""
