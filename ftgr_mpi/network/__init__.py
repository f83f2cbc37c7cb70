"""Network models: who may reach whom in a round, under which caps, at what size."""
