"""Runs a protocol's nodes on MPI ranks, round by round. It knows no particular protocol.

Each rank hosts one *block* of consecutive nodes. In a *step*, every running node speaks, the
messages travel, and every running node hears. The travelling takes one *round*, unless the network
limits the messages of a round. The nodes then form G *pacing groups* of consecutive nodes, and a
step takes G rounds. In the round that lies `offset` rounds into the step, pacing group a sends to
pacing group (a + offset) mod G. Without that limit, all nodes are one pacing group and G is 1.

Nodes act only between steps, so the engine works out many rounds of a step at once: a *window*.
Each round of a window is still an all-to-all of its own.

There are two kinds of traffic:

- A *broadcast* goes to every other node. Its contents reach each rank once, in a `MessageBatch`
  that can stand for millions of senders. The all-to-all carries only *records*, which say which
  receivers those senders reach in that round.
- An *addressed message* goes to one node. It travels whole in the all-to-all, as one row of an
  array, to its receiver's rank alone. All ranks learn only an *outline*: a batch that says which
  nodes address which kind of message.

A few terms come from `model/`. A `Fault` is a crash of some nodes, and its *reach* is whom their
messages of that round still reach. A node *halts* when it has decided. A *view* is the D' that it
decided on. *Tallies* and the *node column* are numbers that a protocol adds to the trace.

The modules, in the order in which to read them:

    loop               The steps and windows of a run, and what happens when a rank dies.
    host               This rank's block: it stops crashed nodes, and has the rest hear and speak.
    status             What each rank tells all the others after a window.
    crash_coordinator  On rank 0: asks the adversary who crashes, and keeps each node's fate.
    exchange           Carries a step's traffic of both kinds, a window at a time.
    addressed          Addressed messages: their routes, their counts and the caps.
    broadcasts         Broadcasts: their records, and who heard each sender.
    sender_groups      Broadcasting senders, split into groups that are heard by the same nodes.
    loads              How many messages the broadcasts put on each sender and receiver.
"""
