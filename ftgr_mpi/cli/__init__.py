"""The command line. It parses arguments, calls the functions in `api/`, and prints the results.

`main` is the entry point. It finds the subcommand, and turns every way of ending into one message
and an exit status. Each subcommand has a module of its own name, and `options` has the flags that
several of them share. `display` prints results and notes, and `progress` shows how far a long job
has come. `launch/` deals with running as one of many processes.
"""
