"""Reading degrees and graphs from the files that people have."""
