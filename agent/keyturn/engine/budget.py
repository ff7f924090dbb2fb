"""A limit on the size of a read, for a caller that can afford only a small one."""


class OverBudget(Exception):
    """The read is larger than its budget. It has changed nothing, and may be done again."""


class Budget:
    def __init__(self, entries: int) -> None:
        self.left = entries

    def spend(self, entries: int) -> None:
        self.left -= entries
        if self.left < 0:
            raise OverBudget
