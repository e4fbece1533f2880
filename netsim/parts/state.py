"""One interface for all that a checkpoint saves."""

from typing import Any, ClassVar


class Stateful:
    """Something whose future depends only on its settings and on the attributes in `saved`.

    Each of them is plain data, or has `state` and `restore` methods of its own.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in self.saved}
        return {name: p.state() if hasattr(p, "state") else p for name, p in parts.items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self.saved:
            if hasattr(part := getattr(self, name), "restore"):
                part.restore(state[name])
            else:
                setattr(self, name, state[name])
