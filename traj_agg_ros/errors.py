"""The errors that users' input can cause. Each message names what to mend."""

import shlex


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


def quoted(text: object) -> str:
    """One word of a shell command that a message offers, whatever the user's text holds."""
    word = str(text)
    if word.isprintable():
        return shlex.quote(word)
    # A control character could hide the quotes from whoever copies the command.
    codes = word.encode(errors="surrogateescape")
    spelt = (chr(c) if 32 <= c < 127 and chr(c) not in "'\\" else f"\\x{c:02x}" for c in codes)
    return f"$'{''.join(spelt)}'"


def mapping_flag(flag: str, pairs: dict[str, str]) -> str:
    """A flag such as `--columns x=east,y=north`, ready to be pasted into a shell."""
    text = ",".join(f"{key}={value}".replace(",", "\\,") for key, value in pairs.items())
    return f"{flag}{'=' if text.startswith('-') else ' '}{quoted(text)}"
