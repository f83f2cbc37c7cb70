"""Roll call without one of its two conditions for closing. Each ends in disagreement."""

from ftgr_mpi.protocols.roll_call.node import RollCall


class Careless(RollCall):
    def roll_of(self, size: int) -> frozenset[int]:
        """It may be told to close on a size that none of its rolls has."""
        return self.rolls.get(size, self.roll)


class NoQuiet(Careless):
    """Closes on its previous roll whenever the counts equal that roll's size."""

    def size_to_close_on(self, counts: set[int]) -> int | None:
        return len(self.roll_before) if counts <= {len(self.roll_before)} else None


class NoLevel(Careless):
    """Closes whenever its roll has not changed, whatever the counts say."""

    def size_to_close_on(self, counts: set[int]) -> int | None:
        return len(self.roll) if self.roll == self.roll_before else None
