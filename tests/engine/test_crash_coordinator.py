from ftgr_mpi import Node, realize
from tests.support.threads import on_threads


class TwoCamps(Node):
    """Nodes 1 and 4 decide on one D', and nodes 2 and 3 on another."""

    def hear(self, step, inbox):
        if step == self.number:
            self.decide({1: 0, 2: 0, 3: 0, 4: 0} if self.number in (1, 4) else {2: 0, 3: 0})


def test_each_view_is_named_by_its_lowest_holder_however_late_others_halt():
    def run(world):
        return realize([0] * 4, comm=world, protocol=TwoCamps)

    for result in (run(None), on_threads(2, run)[0]):
        assert result.violations == ["agreement: nodes 1 and 2 hold different D'"]
        assert result.excluded == []
