"""The public functions, one to a module.

Each checks its arguments, joins the MPI job if there is one, and has the folders below do the work.
The command line in `cli/` calls these functions, and prints what they return.
"""
