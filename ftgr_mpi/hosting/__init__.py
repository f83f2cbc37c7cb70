"""Running `Node` objects, for the engine or one message at a time, and watching their state."""
