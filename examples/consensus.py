"""Reliable broadcast and consensus, from agreement on a vector."""

from ftgr_mpi import Crash, agree

proposals = {"north": 17, "east": -4, "south": 250, "west": 8}
# East has the lowest ID, and crashes having told only west.
outcome = agree(proposals, crashes=[Crash("east", round=1, reaches=["west"])])

print("every survivor holds", outcome.values)
print("east's broadcast delivered", outcome.delivered("east"))
print("the decision is", outcome.decision)
