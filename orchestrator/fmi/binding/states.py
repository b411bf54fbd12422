"""The states that an FMU has saved, each freed when nothing refers to it or the run ends."""

from ctypes import byref, c_void_p

from orchestrator.fmi.binding.component import Component


class State:
    """One saved state."""

    def __init__(self, address: int, dropped: list[int]) -> None:
        self.address, self._dropped = address, dropped

    def __del__(self) -> None:
        self._dropped.append(self.address)  # the FMU may be in the middle of a call


class States:
    """Saves and restores one instance."""

    def __init__(self, component: Component) -> None:
        self._component, self._pointer = component, c_void_p()
        name = component.state_name
        self._get = component.bind(f"Get{name}", byref(self._pointer))
        self._set = component.bind(f"Set{name}", self._pointer)
        self._free = component.bind(f"Free{name}", byref(self._pointer))
        self._alive: set[int] = set()
        self._dropped: list[int] = []

    def save(self) -> State:
        """Return the present state."""
        while self._dropped:
            self._release(self._dropped.pop())
        self._pointer.value = None
        if status := self._get():
            self._component.check(status, "when asked to save its state")
        if not (address := self._pointer.value):
            raise self._component.failure("gave no state when asked to save it")
        self._alive.add(address)
        return State(address, self._dropped)

    def restore(self, state: State) -> None:
        """Go to a saved state."""
        self._pointer.value = state.address
        if status := self._set():
            self._component.check(status, "when asked to restore its state")

    def close(self) -> None:
        """Free every state."""
        for address in list(self._alive):
            self._release(address)

    def _release(self, address: int) -> None:
        self._alive.discard(address)
        self._pointer.value = address
        self._free()
