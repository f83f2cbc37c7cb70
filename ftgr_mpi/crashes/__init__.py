"""Who crashes when, reaching whom."""
