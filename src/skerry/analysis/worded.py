"""Results that can put themselves into words."""

from typing import Any


class Worded:
    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows what `print` would."""
        printer.text(str(self))
