"""Why a node of the paper's protocol acts, for a reader who steps through a run."""

from ftgr_mpi.base.phrases import counted
from ftgr_mpi.interface.account import Moment
from ftgr_mpi.protocols.paper.node import OPENING_STEPS, AllOkay, Paper, Role

PRIMER = (
    "Every node says hello, with its degree, twice. Whoever was heard twice is kept in D'. "
    "A listener leans to keep a node that it heard once, and to drop one that it never heard. "
    "Such an entry is unsettled, since others may lean the other way.",
    "One active node at a time announces its own leaning on each unsettled entry, twice, "
    "lowest node first. Listeners adopt it at the first hearing, and settle it at the second, or "
    "on hearing of a higher node.",
    f"If the active node i falls silent, node j takes over {Paper.patience}(j − i) steps after "
    "it last heard from i. So the next in line is always first.",
    "With nothing left to announce, the active node says all-okay. Those who hear it repeat it, "
    "and halt.",
)


def motive(moment: Moment) -> str:
    node: Paper = moment.node
    if moment.step < OPENING_STEPS:
        return "Says hello, and notes the degree of each node that it hears."
    if moment.step == OPENING_STEPS:
        if not node.pending:
            return "Heard every node twice, so it has nothing to settle."
        return "Leans to keep the nodes that it heard once, and to drop those that it never heard."
    if moment.said is not None:
        return _why_it_speaks(node, moment)
    if node.role is Role.EXITING:
        return "Heard all-okay, so its leanings are final. It will repeat that for any who did not."
    if moment.heard and node.last_heard:
        sender, subject = node.last_heard.sender, node.last_heard.subject
        entry = node.tell(moment.heard[sender], moment.name)
        state = "so it leans that way" if subject in node.pending else "and has settled that entry"
        wait = f"{node.patience}(j − {sender})" + " + 1" * (node.silence_to_wait(node.number) > 0)
        return (
            f"Heard node {moment.name(sender)} say “{entry}”, {state}. "
            f"Its timer starts again: node number j waits {wait} steps."
        )
    if node.wake <= moment.step + 1:
        return "Heard nothing, and its timer has run out: it takes over in the next step."
    return "Heard nothing, and its timer runs on."


def _why_it_speaks(node: Paper, moment: Moment) -> str:
    if not node.took_over:
        return "Repeats the all-okay that it heard, and halts."
    if isinstance(moment.said, AllOkay):
        act = "It has nothing unsettled, so it says all-okay and halts."
    elif node.said_once:
        act = "It announces how it leans on its lowest unsettled entry."
    else:
        act = "It says the entry a second time, which settles it."
    if moment.step != max(node.wake, OPENING_STEPS + 1):
        return f"Is active. {act}"
    if node.number == 1:
        return f"Is first in line, so it becomes active. {act}"
    since, sender = node.last_heard[:2] if node.last_heard else (OPENING_STEPS, 1)
    last = f"it heard node {moment.name(sender)}" if node.last_heard else "the hellos ended"
    return (
        f"Takes over: {last} in step {since}, and it is "
        f"{counted(node.number - sender, 'place')} behind node {moment.name(sender)}, which "
        f"makes a wait of {counted(moment.step - since, 'step')}. {act}"
    )
