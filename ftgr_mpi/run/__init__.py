"""One run from scenario to result: the engine, the self-check, the overlay."""
