"""What a run is asked to do: nodes and their degrees, crashes, and settings, all validated."""
