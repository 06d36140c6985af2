"""A strategy's timers."""


class Timers:
    def __init__(self) -> None:
        self._due: dict[str, tuple[int, int]] = {}

    def set(self, name: str, due: int, every: int) -> None:
        self._due[name] = (due, every)

    def cancel(self, name: str) -> None:
        self._due.pop(name, None)

    def ring(self, now: int) -> list[str]:
        """The timers that are due, earliest first. One that was due several times rings once."""
        ringing = sorted((due, name) for name, (due, _) in self._due.items() if due <= now)
        for due, name in ringing:
            every = self._due.pop(name)[1]
            if every:
                self.set(name, due + every * ((now - due) // every + 1), every)
        return [name for _, name in ringing]
