"""Blocks of nodes on ranks, the round loop and the exchange. It never looks inside a message.

What a range of nodes says is one *batch*, and crosses to each rank once a step. What decides who
hears it are the *records*: in every round, each rank sends the others one for each range of
receivers that a batch reaches. Messages, loads and caps are all worked out from the records.

Nodes act only between steps, so the rounds of a step are routed and tallied a *window* at a time;
each of them is still an all-to-all of its own. Read `loop` first.
"""
