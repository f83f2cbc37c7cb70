"""The protocol of Kumar, Molla and Sivasubramaniam. Read `node` first."""
