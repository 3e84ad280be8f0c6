"""What can go wrong in a block."""


class BlockFailure(Exception):
    """Its arguments are the block and the reason."""

    def __str__(self) -> str:
        return self.said_of(f"block {self.args[0]}")

    def said_of(self, name: str) -> str:
        return f"{name} {self.args[1]}, also at a second attempt"


class UserFault(Exception):
    """Carries an exception that is the user's to see: of their oracle or their block solver."""
