"""Reading and writing files.

`readers/` reads the degrees and graphs that people have. `crashes` reads and writes crash files,
and `graphs` writes overlays. `output` makes sure that no file is overwritten by accident or left
half written. `hdf5` and `growing` do the same for HDF5 files, which can be read while they grow.
"""
