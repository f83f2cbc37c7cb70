"""Small things that every other folder uses.

`errors` has our exceptions and their exit statuses, and `progress` lets long work report to its
caller. `limits` knows how much memory a process may use, and `placement` how it was launched.
`numbers` checks the numbers that users give. `phrases` words our messages, and `markup` turns text
into HTML. `arrays` names the array types, `node_sets` holds sets of nodes as ranges or bits,
`seeded` makes random subsets from a seed, and `statistics` gives confidence intervals.
"""
