"""A recorded run in words."""

from types import SimpleNamespace
from typing import Any


class Account:
    def __init__(self, record: Any) -> None:
        self.record = record

    def row(self, figures: dict[str, int]) -> Any:
        return SimpleNamespace(**figures)
