"""A validated description of how to make runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rpce_adapters.calls import Adapter
from rpce_adapters.calls.command import Command
from rpce_adapters.calls.dakota import Dakota
from rpce_adapters.calls.deck import TemplateFile
from rpce_adapters.calls.names import Names
from rpce_adapters.calls.templates import Template
from rpce_adapters.reading import Rule

KINDS = ("command", "function", "adapter")


@dataclass(frozen=True)
class Setup:
    """Everything needed to make a run but its number and values."""

    base: Path
    names: Names
    adapter: Adapter
    templates: Sequence[TemplateFile]
    copies: Mapping[str, Path]  # path in the run's folder -> the original
    env: Mapping[str, Template]
    rules: Sequence[tuple[Rule, Template]]  # each with its file's name, which may vary
    accept_exit: Sequence[int]  # statuses that count as 0
    fail_pattern: str
    timeout: float | None
    retries: int
    keep: str
    execution: Mapping[str, Any]
    backend: str
    warnings: Sequence[str] = ()
    fingerprint: dict[str, str] = field(default_factory=dict)

    @property
    def texts(self) -> list[Template]:
        """Every text that values are written into."""
        command = [self.adapter.line] if isinstance(self.adapter, Command | Dakota) else []
        return [*(file.template for file in self.templates), *self.env.values(), *command]
