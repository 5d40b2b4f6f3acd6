"""The keywords, for type checkers and editors. Nothing reads them at run time, and a test compares them with the
settings. A setting that takes a number also takes the text of its flag, such as "50mbit" or "auto".
"""

import os
from collections.abc import Sequence
from datetime import timedelta
from typing import Literal, TypedDict

from pncd.protocol.options import DeliveryMode, Mode, Policy

PathName = str | os.PathLike[str]
Duration = float | timedelta | str  # A number is seconds.
Rate = float | str  # A number is bits a second.
Share = float | str  # A number is from 0 to 1.


class _EveryRole(TypedDict, total=False):
    key_file: PathName | None
    code: str | None
    no_key: bool
    name: str | None
    interface: str | None
    max_rate: Rate | None
    add_loss: Share
    report: PathName | None
    control: PathName | None
    metrics: bool | int | str | None


class _Sending(_EveryRole, total=False):
    to: str | list[str] | tuple[str, ...]
    ttl: int | str | None
    rate: Rate | None
    delivery: DeliveryMode


class _Listening(_EveryRole, total=False):
    listen: str | None
    out: PathName | None
    existing: Literal["replace", "skip", "backup"]
    patience: Duration
    on_complete: str | Sequence[PathName] | None
    hook_timeout: Duration | None
    allow_fieldtest: bool
    trust: PathName | None


class SourceKeywords(_Sending, total=False):
    receivers: int | str | None
    keep_open: bool
    timeout: Duration | None
    generation_size: int | str
    width: int | str | None
    field: Literal[2, 256] | str
    mode: Mode
    symbol_size: int | str | None
    feedback: Literal["bit", "none"]
    expect_loss: Share
    failure: Share
    repeat: int | str
    stream_name: str
    sign: PathName | None


class RelayKeywords(_Sending, _Listening, total=False):
    recode: Policy
    mu: int | str
    delta: int | str


class SinkKeywords(_Listening, total=False):
    once: bool
    share: bool
    share_for: Duration
