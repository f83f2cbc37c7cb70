"""Roll call, in which every node speaks in every step. docs/roll-call.md has its rules and proof.

Read `node` first: it is the protocol, as one plain class. `block` does the same for all of a rank's
nodes at once with arrays. `narration` puts a recorded run into words. `protocol` joins these, with
two faulty variants and the adversaries, into the object that the registry hands out.
"""
