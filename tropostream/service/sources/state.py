"""What a source can be doing. The values are metric labels."""

from enum import StrEnum


class State(StrEnum):
    CONNECTING = "connecting"
    WAITING = "waiting"
    RECEIVING = "receiving"
    UNREACHABLE = "unreachable"
    CLOSED = "closed"
    SILENT = "silent"
    WRONG_PASSWORD = "wrong_password"
    FORBIDDEN = "forbidden"
    WRONG_MOUNTPOINT = "wrong_mountpoint"
    TLS_FAILED = "tls_failed"
    BAD_REPLY = "bad_reply"
    INTERNAL_ERROR = "internal_error"


class SourceError(Exception):
    """Ends one connection. `detail` never quotes the peer, which could echo a password."""

    def __init__(self, state: State, detail: str) -> None:
        super().__init__(detail)
        self.state = state
