"""The sentences in a trace, whose wording may differ from this release's.

Format 2 seals them with a hash, which tells an earlier wording from an edit. All of format 1 had
one wording, so there a sentence must be in that wording, with the replay's figures.
"""

import re
from collections.abc import Mapping
from hashlib import sha256

from ftgr_mpi.run.summary import Summary
from ftgr_mpi.trace import layout

_WORDINGS_1 = {
    "reason": r"the degree \d+ of node .+ is too large for the \d+ other nodes left"
    r"|the degrees have an odd sum|no node halted|the Erdős–Gallai inequality fails at k = \d+: "
    r"the k largest degrees sum to \d+, and at most \d+ can be met",
    "why_disconnected": r"[\d,]+ (?:node has|nodes have) degree 0"
    r"|joining [\d,]+ nodes takes [\d,]+ edges, not [\d,]+",
    "violations": r"agreement: nodes .+ hold different D'|termination: node .+ never halted"
    r"|validity: D' (?:lacks the survivor|has the wrong degree for node) .+"
    r"|one-active: \d+ nodes were active at once|capacity: [\d,]+ messages were dropped",
}


def sealed(summary: Summary, replay: bytes = b"") -> dict[str, bytes]:
    """The sentences as they are stored, and the seal."""
    remarks = {name: getattr(summary, name) or "" for name in layout.REMARKS}
    texts = {k: v if isinstance(v, str) else "\n".join(v) for k, v in remarks.items()}
    stored = {k: v.encode(errors="replace")[: layout.TEXT_BYTES] for k, v in texts.items()}
    return stored | {"seal": _seal(stored | {"replay": replay})}


def is_intact(wording: Mapping[str, bytes]) -> bool:
    return "seal" not in wording or wording["seal"] == _seal(wording)


def false_remark(wording: Mapping[str, bytes], summary: Summary) -> str | None:
    """The name of a sentence that is neither the replay's nor an earlier wording of it."""
    replayed = sealed(summary)
    for name in layout.REMARKS:
        theirs, ours = (texts[name].decode(errors="ignore") for texts in (wording, replayed))
        if "seal" in wording:
            is_reworded = is_intact(wording)
        else:
            is_reworded = _is_old(name, theirs) and not _is_old(name, ours)
            is_reworded &= _figures(theirs) <= _figures(ours)
        if theirs != ours and not (is_reworded and _gist(name, theirs) == _gist(name, ours)):
            return name
    return None


def _seal(wording: Mapping[str, bytes]) -> bytes:
    parts = (wording[name] for name in (*layout.REMARKS, "replay"))
    return sha256(b"\0".join(parts)).hexdigest().encode()


def _is_old(name: str, text: str) -> bool:
    return all(
        re.fullmatch(_WORDINGS_1[name], part) for part in re.split(r"\n|, and (?!at )", text)
    )


def _gist(name: str, text: str) -> object:
    """What no rewording changes: whether there is a sentence, and which checks failed."""
    checks = {line.partition(":")[0] for line in text.splitlines()}
    return checks if name == "violations" else bool(text)


def _figures(text: str) -> set[str]:
    return set(re.findall(r"\d+", text.replace(",", "")))
