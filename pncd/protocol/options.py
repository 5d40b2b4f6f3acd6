"""What a node and a transfer can be told. Rates are in bits of IP packet a second, and shares in 0..1."""

from typing import Annotated, Literal, Protocol

from msgspec import Meta, Struct

Policy = Literal["hybrid", "passive", "active", "reencode", "forward"]
Mode = Literal["auto", "random", "sequential", "systematic", "spread"]
DeliveryMode = Literal["auto", "group", "unicast"]


class Recoding(Struct, frozen=True, array_like=True):
    """How a relay makes packets before it has full rank. The defaults are the paper's."""

    policy: Policy = "hybrid"
    mu: Annotated[int, Meta(ge=1, le=4096)] = 12  # rows to combine, at least
    delta: Annotated[int, Meta(ge=1, le=8192)] = 24  # the range of pivots that they may span


class Signer(Protocol):
    """A publisher's private key."""

    @property
    def key(self) -> bytes:
        """The public one."""

    def sign(self, statement: bytes) -> bytes: ...


class Publisher(Struct, frozen=True):
    """A public key that a node trusts, for the sends whose stamps lie in a period."""

    key: bytes
    name: str
    valid_after: int = 0  # ns since 1970
    valid_before: int = 1 << 63


class NodeOptions(Struct, frozen=True, kw_only=True):
    name: str
    key: bytes | None = None  # 32 bytes; None sends and accepts packets that anybody can read and forge
    rate: float | None = None  # for all destinations together; None finds each link's rate
    max_rate: float | None = None  # a ceiling on a rate that is found, announced or asked for by a field test
    delivery: DeliveryMode = "auto"  # how data reaches the members of a group
    recoding: Recoding = Recoding()
    share: bool = False  # a sink serves its neighbours in the group
    share_for: float = 3600.0  # seconds from the landing
    allow_fieldtest: bool = False
    add_loss: float = 0.0  # arriving datagrams to drop on purpose
    patience: float = 20.0  # seconds of silence after which an incoming transfer counts as cut short
    signer: Signer | None = None  # signs what this node is the source of
    trust: tuple[Publisher, ...] | None = None  # None takes transfers from whoever has the key


class Trial(Struct, frozen=True, array_like=True):
    """What one run of a field test asks of the nodes. None leaves a node's own setting."""

    recoding: Recoding | None = None
    rate: Annotated[float, Meta(ge=1, le=1e15)] | None = None
    delivery: DeliveryMode | None = None
    share: bool | None = None


class SendOptions(Struct, frozen=True, kw_only=True):
    receivers: int = 1
    wait_for_joined: bool = False  # beyond `receivers`, it waits for every sink that makes progress
    everybody: bool = False  # in place of `receivers`, all who join must confirm
    keep_open: bool = False  # likewise, and it admits sinks until it is stopped
    timeout: float | None = None  # for the whole transfer; None gives up only once there is no hope
    generation_size: int = 1024
    width: int | None = None  # None takes the recommended width
    field: Literal[2, 256] = 2
    mode: Mode = "auto"
    symbol_size: int | None = None  # None lets `choose_shape` decide
    feedback: bool = True
    expect_loss: float = 0.1  # this and the next two apply without feedback
    failure: float = 0.001  # the chance that one pass leaves a given sink short, at that loss
    repeat: int = 1  # passes; 0 goes on until stopped
    stream_name: str = "stdin"  # the file name that a stream gets in a sink's directory
    trial: Trial | None = None
