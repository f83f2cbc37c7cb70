"""Graph files. Each parser gives the IDs and pairs of node numbers, loops and repeats included."""
