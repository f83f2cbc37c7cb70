"""For tests outside tests/protocols/ that use roll call, which can be removed from the package."""

import pytest

from ftgr_mpi.protocols.registry import BUILT_IN

needs_roll_call = pytest.mark.skipif("roll-call" not in BUILT_IN, reason="roll call was removed")
