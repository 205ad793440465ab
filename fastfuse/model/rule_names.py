"""`fastfuse.RULES`."""

from fastfuse.model import rules

RULES = tuple(rules.RULES)
