"""The errors that users' input can cause. Each message names what to mend."""


class UserError(ValueError):
    """A file, setting or argument cannot be used. Commands print it without a traceback."""


class MessageError(UserError):
    """A whole message is unusable. `reason` is the key that it is counted under."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return self.detail
