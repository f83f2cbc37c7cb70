"""Reading and writing files.

`readers/` reads the degrees and graphs that people have. `crashes` reads and writes crash files,
and `graphs` writes overlays. `output` makes sure that no file is overwritten by accident or left
half written. `hdf5` opens our traces and sweep tables, also while they are being written.
"""
