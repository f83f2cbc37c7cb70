"""What the machine-checked proofs share. docs/proofs.md says what they prove and what they trust.

Each protocol has two files in tests/protocols/NAME/. Its `model.py` has the rules and invariants as
formulas. Its `proof.py` says how to read a real node in the model's terms, and lists the faulty
variants and the edits that must be caught.

    logic      nodes, sets and quantifiers, and the few facts about finite sets that we assume
    model      what is common to every protocol: the network, the crashes and the theorems
    solving    turns a model into an induction over the steps, and hands that to z3
    real_runs  evaluates the same formulas on runs of the real `Node` classes
    prove      runs all of it, for `scripts/prove`
"""
