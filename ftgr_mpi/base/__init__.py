"""Small things that every other folder uses.

`errors` has our exceptions and their exit statuses. `limits` and `placement` know what memory and
cores a process has. `numbers` checks the numbers that users give, and `phrases` words our messages.
`arrays` names the array types, `node_sets` holds sets of nodes as ranges or bits, `seeded` makes
random subsets from a seed, and `statistics` gives confidence intervals.
"""
