"""The HDF5 trace: written, read, explained and verified. docs/traces.md has the layout."""
