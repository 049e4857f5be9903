"""What `emsd check` has to say about one thing."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    subject: str
    ok: bool  # False fails the check
    message: str
    warning: bool = False  # worth a look, but it may be right
