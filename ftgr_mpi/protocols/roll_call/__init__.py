"""Roll call: every node speaks in every step, which spends messages to save rounds."""
