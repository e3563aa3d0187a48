from bsm_core._protocols.base import Protocol


class Guided(Protocol):
    pass
