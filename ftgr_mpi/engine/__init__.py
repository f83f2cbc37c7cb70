"""Blocks of nodes on ranks, the round loop and the exchange. It never reads a payload.

A broadcast crosses to each rank that hosts some of its audience as one *record*, and is counted as
the messages that it stands for. Nodes act only between steps, so the rounds of a step are routed
and tallied a *window* at a time; each of them is still an all-to-all of its own.
"""
