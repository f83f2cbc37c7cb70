"""A reader for each format.

A reader takes an `Input`. It returns `Degrees`, or a `Graph` with the edges as the file lists
them, loops and repeats included. Where a format has no signature, its module also has the test
that recognizes it, such as `is_matrix`.

- Degrees: `degree_list` has numbers alone, and `degree_table` has tables and histograms.
- Graphs as rows of cells: `edge_list`, `adjacency_list` and `matrix`.
- Graphs with a syntax of their own: `numbered` has those that count their nodes (METIS, DIMACS,
  Pajek, KONECT), and `declared` those that list them (GraphML, GEXF, GML, JSON). `declared`
  also has the rest of what NetworkX parses, such as graph6.
- `arrays` has the files of NumPy and SciPy.
"""
