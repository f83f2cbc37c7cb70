"""What a run is asked to do: its settings, degrees and crashes, all validated."""
