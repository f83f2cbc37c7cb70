"""The protocol of Kumar, Molla and Sivasubramaniam. docs/paper.md has its rules and their proof.

Read `node` first: it is the protocol, as one plain class. `block` does the same for all of a rank's
nodes at once with arrays, and keeps their entries in `ledger`. `variants` has four plausible
mistakes, which the checker must find. `narration` puts a recorded run into words. `protocol` joins
these, with the adversaries that aim at this protocol, into the object that the registry hands out.
"""
