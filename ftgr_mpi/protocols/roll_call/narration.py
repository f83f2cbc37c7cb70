"""A run of roll call in words."""

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.narration import Chart, Life, Moment, Narrator, reached_in_step, tell_reached
from ftgr_mpi.protocols.roll_call.node import Close, RollCall

_ACTS = {
    "hello": ("says its degree", "say their degrees"),
    "count": ("calls out the size of its roll", "call out the size of their rolls"),
    "close": ("closes on a roll", "close on a roll"),
}


class RollCallNarrator(Narrator):
    primer = (
        "Every node says hello, with its degree. A node's roll is itself and all whom it heard in "
        "the latest step, so crashes make rolls shrink.",
        "In each later step every node calls out a count: the size of its roll.",
        "A node may close once its roll has not changed (quiet), and every count that it heard "
        "equals its own (level). All then had the same roll, and that roll is D'.",
        "It says close in the next step, and halts. Those who hear a close do the same.",
    )

    def tell_speakers(self, kind: str, counts: Ints) -> str:
        return f"{self.tell_count(counts)} {_ACTS[kind][int(counts.max() > 1)]}"

    def life(self, node: int, fault: Fault | None, kept: bool | None) -> Life:
        if not fault:
            return Life({}, [], "it did not crash, so it was on the roll that all closed on")
        step = self.network.step_of(fault.round)
        reached = reached_in_step(self.network, fault, step)
        lines = [("Heard", f"by everyone up to step {step - 1}")] * (step > 1)
        lines.append(
            ("Cut off", f"in step {step}, reaching {tell_reached(self.recorded_run, reached)}")
        )
        if kept:
            return Life(
                {}, lines, "the roll that the survivors closed on was called before it was missed"
            )
        return Life({}, lines, "it had been missed before the roll that the survivors closed on")

    def progress(self) -> Chart:
        return (
            super().progress()._replace(title="How the nodes come to close", unit="running nodes")
        )

    def was_speaking(self, fault: Fault) -> bool:
        return True

    @staticmethod
    def explanation(moment: Moment) -> str:
        node: RollCall = moment.node
        size, messages = len(node.roll), moment.heard.values()
        if moment.step == 1:
            return f"Says hello. With itself, those that it heard make a roll of {size}."
        if isinstance(moment.said, Close):
            return f"Says close, and halts: D' is its roll of size {moment.said.size}."
        if any(isinstance(message, Close) for message in messages):
            return "Heard a close, so it will close on the same size."
        quiet = f"Not quiet: its roll has shrunk to {size}."
        if node.roll == node.roll_before:
            quiet = f"Quiet: its roll is still the same {size}."
        level = f"Level: it heard no count but {size}."
        if any(message.size != size for message in messages):
            level = "Not level: it heard a different count."
        return f"{quiet} {level} It {'keeps counting' if node.closing is None else 'will close'}."
