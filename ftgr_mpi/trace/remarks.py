"""The sentences in a trace, whose wording may differ from this release's."""

import re
from collections.abc import Mapping
from hashlib import sha256

from ftgr_mpi.run.summary import Summary
from ftgr_mpi.trace import layout


def sealed(summary: Summary) -> dict[str, bytes]:
    """The sentences as they are stored, and their seal."""
    remarks = {name: getattr(summary, name) or "" for name in layout.REMARKS}
    texts = {k: v if isinstance(v, str) else "\n".join(v) for k, v in remarks.items()}
    stored = {k: v.encode(errors="replace")[: layout.TEXT_BYTES] for k, v in texts.items()}
    return stored | {"seal": _seal(stored)}


def false_remark(recorded: Mapping[str, bytes], summary: Summary) -> str | None:
    """The name of a sentence that is not the replay's, nor an earlier wording of it."""
    replayed = sealed(summary)
    is_sealed = recorded.get("seal") == _seal(recorded)
    for name in layout.REMARKS:
        theirs, ours = recorded[name], replayed[name]
        if theirs != ours and not (is_sealed and _gist(name, theirs) == _gist(name, ours)):
            return name
    return None if is_sealed or "seal" not in recorded else "seal"


def _seal(texts: Mapping[str, bytes]) -> bytes:
    return sha256(b"\0".join(texts[name] for name in layout.REMARKS)).hexdigest().encode()


def _gist(name: str, text: bytes) -> object:
    """What no rewording changes: whether there is a sentence, and which checks failed."""
    return re.findall(rb"(?m)^[^:\n]*:", text) if name == "violations" else bool(text)
