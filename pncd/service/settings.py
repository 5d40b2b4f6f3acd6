"""Every setting of the three roles, defined once. Flags, YAML keys, help and `pncd check` are made from this."""

import os
from typing import Annotated, Literal

from msgspec import Struct
from msgspec.structs import replace

from pncd.coding import MAX_GENERATION_SIZE
from pncd.net.address import DEFAULT_GROUP, Address
from pncd.protocol.options import DeliveryMode, Mode, NodeOptions, Policy, Recoding, SendOptions
from pncd.protocol.status import Role
from pncd.service import kinds
from pncd.service.codes import KeyCode
from pncd.service.keys import load_key
from pncd.service.kinds import Kind, one_of, or_word, whole

STANDARD_STREAM = "-"
SECRET_FILES = ("key_file", "sign")  # settings that may name one of systemd's credentials

_SOURCE: tuple[Role, ...] = ("source",)
_RELAY: tuple[Role, ...] = ("relay",)
_SINK: tuple[Role, ...] = ("sink",)
_SENDERS = _SOURCE + _RELAY
_LISTENERS = _RELAY + _SINK
ROLES = _SOURCE + _RELAY + _SINK

_NODE = NodeOptions(name="")
_SEND = SendOptions()


class Setting(Struct, frozen=True):
    roles: tuple[Role, ...]
    kind: Kind
    help: str
    many: bool = False  # a flag that may be repeated, and a list in YAML
    short: str = ""  # a one-letter flag, which YAML takes as a key too


class Settings(Struct, frozen=True, kw_only=True):
    role: Role

    # fmt: off
    paths: Annotated[tuple[str, ...], Setting(_SOURCE, kinds.PATH,
        "Files and directories to send, or - for standard input.", many=True)] = ()
    listen: Annotated[Address | None, Setting(_LISTENERS, kinds.ADDRESS,
        "The address or group to listen on; by default 239.77.0.1 and all addresses.")] = None
    to: Annotated[tuple[Address, ...], Setting(_SENDERS, kinds.ADDRESS,
        "A host, group or broadcast address; by default 239.77.0.1 on every interface. May be repeated.",
        many=True)] = ()
    out: Annotated[str | None, Setting(_LISTENERS, kinds.DIRECTORY,
        "The directory for what arrives; a sink's default is ./pncd-inbox, and - is standard output.")] = None
    key_file: Annotated[str | None, Setting(ROLES, kinds.FILE,
        "The key that the nodes share, from pncd keygen.")] = None
    code: Annotated[KeyCode | None, Setting(ROLES, kinds.CODE,
        "A short code in place of a key file, from pncd keygen --code. Also read from PNCD_CODE.")] = None
    no_key: Annotated[bool, Setting(ROLES, kinds.SWITCH,
        "Use no key, so that anybody can read and forge packets.")] = False
    sign: Annotated[str | None, Setting(_SOURCE, kinds.FILE,
        "Sign with this OpenSSH Ed25519 private key. A passphrase is asked for, or read from PNCD_PASSPHRASE.")] = None
    trust: Annotated[str | None, Setting(_LISTENERS, kinds.FILE,
        "Take only what a key in this file has signed: a .pub, authorized_keys or allowed_signers file.")] = None
    name: Annotated[str | None, Setting(ROLES, kinds.NAME,
        "What other nodes call this one; by default its host name.")] = None
    interface: Annotated[str | None, Setting(ROLES, kinds.NAME,
        "The network interface, for multicast and link-local addresses.")] = None
    ttl: Annotated[int | None, Setting(_SENDERS, whole(1, 255),
        "How many IP hops a packet may make.")] = None
    rate: Annotated[float | None, Setting(_SENDERS, or_word(kinds.RATE, "auto"),
        "IP bits a second to send, such as 50mbit; auto finds the capacity.")] = _NODE.rate
    max_rate: Annotated[float | None, Setting(ROLES, or_word(kinds.RATE, "none"),
        "A ceiling on what this node sends, also when sharing and in field tests.")] = _NODE.max_rate
    delivery: Annotated[DeliveryMode, Setting(_SENDERS, one_of("auto", "group", "unicast"),
        "To a group, send one copy or one for each receiver; auto measures which is faster.")] = _NODE.delivery

    receivers: Annotated[int | None, Setting(_SOURCE, or_word(whole(1, 1_000_000), "auto"),
        "How many sinks must confirm, behind relays too; auto waits for those that join.")] = None
    keep_open: Annotated[bool, Setting(_SOURCE, kinds.SWITCH,
        "Admit sinks until stopped, which is a success if all that joined have confirmed.")] = _SEND.keep_open
    timeout: Annotated[float | None, Setting(_SOURCE, or_word(kinds.DURATION, "none"),
        "Give up on a transfer after this long; without it, only once nothing moves.")] = _SEND.timeout
    generation_size: Annotated[int, Setting(_SOURCE, whole(1, MAX_GENERATION_SIZE),
        "Symbols in a generation.", short="g")] = _SEND.generation_size
    width: Annotated[int | None, Setting(_SOURCE, or_word(whole(0, MAX_GENERATION_SIZE - 1), "auto"),
        "Scalars after a packet's pivot; less than the generation size.", short="w")] = _SEND.width
    field: Annotated[Literal[2, 256], Setting(_SOURCE, kinds.FIELD,
        "The size of the finite field.")] = _SEND.field
    mode: Annotated[Mode, Setting(_SOURCE, one_of("auto", "random", "sequential", "systematic", "spread"),
        "The order of pivots.")] = _SEND.mode
    symbol_size: Annotated[int | None, Setting(_SOURCE, or_word(kinds.SYMBOL_SIZE, "auto"),
        "Bytes in a symbol; auto is 1280, 1408 for bulk, or less if the MTU is small.")] = _SEND.symbol_size
    feedback: Annotated[Literal["bit", "none"], Setting(_SOURCE, one_of("bit", "none"),
        "With none, send one way at a fixed rate, unconfirmed.")] = "bit"
    expect_loss: Annotated[float, Setting(_SOURCE, kinds.SHARE,
        "One way: the loss to send enough for.")] = _SEND.expect_loss
    failure: Annotated[float, Setting(_SOURCE, kinds.CHANCE,
        "One way: the chance that a pass leaves a sink short, at that loss.")] = _SEND.failure
    repeat: Annotated[int, Setting(_SOURCE, or_word(whole(1, 1_000_000), "forever", 0),
        "One way: how many passes to make.")] = _SEND.repeat
    stream_name: Annotated[str, Setting(_SOURCE, kinds.FILE_NAME,
        "The file name that standard input gets in a sink's directory.")] = _SEND.stream_name

    outbox: Annotated[str | None, Setting(_SOURCE, kinds.DIRECTORY,
        "Keep running, and send whatever appears in this directory.")] = None
    outbox_settle: Annotated[float, Setting(_SOURCE, kinds.DURATION,
        "How long an entry of the outbox must stay unchanged before it is sent.")] = 2.0
    outbox_retry: Annotated[float, Setting(_SOURCE, kinds.DURATION,
        "How long to wait before sending a failed entry again.")] = 30.0
    after_send: Annotated[Literal["keep", "delete"], Setting(_SOURCE, one_of("keep", "delete"),
        "What becomes of an entry of the outbox once it is confirmed.")] = "keep"

    recode: Annotated[Policy, Setting(_RELAY, one_of("hybrid", "passive", "active", "reencode", "forward"),
        "How to make packets before full rank.")] = _NODE.recoding.policy
    mu: Annotated[int, Setting(_RELAY, whole(1, MAX_GENERATION_SIZE),
        "Rows to combine in a recoded packet, at least.")] = _NODE.recoding.mu
    delta: Annotated[int, Setting(_RELAY, whole(1, MAX_GENERATION_SIZE),
        "The range of pivots that those rows may span.")] = _NODE.recoding.delta

    once: Annotated[bool, Setting(_SINK, kinds.SWITCH,
        "Exit after one transfer, with a non-zero status if it failed.")] = False
    share: Annotated[bool, Setting(_SINK, kinds.SWITCH,
        "Also serve the other sinks of the group, where that saves air or they are out of the source's range.")
    ] = _NODE.share
    share_for: Annotated[float, Setting(_SINK, kinds.DURATION,
        "How long to go on serving a transfer after it has landed, over restarts too.")] = _NODE.share_for
    existing: Annotated[Literal["replace", "skip", "backup"], Setting(_LISTENERS, one_of("replace", "skip", "backup"),
        "What to do when a file of the same name is there.")] = "replace"
    patience: Annotated[float, Setting(_LISTENERS, kinds.DURATION,
        "The silence after which a stream or a one-way transfer counts as cut short.")] = _NODE.patience
    on_complete: Annotated[tuple[str, ...] | None, Setting(_LISTENERS, kinds.COMMAND,
        "Run this after each transfer, with the stored paths as further arguments and no shell.")] = None
    hook_timeout: Annotated[float | None, Setting(_LISTENERS, or_word(kinds.DURATION, "none"),
        "End that command if it runs for longer than this.")] = 600.0
    allow_fieldtest: Annotated[bool, Setting(_LISTENERS, kinds.SWITCH,
        "Take part in runs of pncd fieldtest.")] = _NODE.allow_fieldtest

    add_loss: Annotated[float, Setting(ROLES, kinds.SHARE,
        "Drop this share of arriving packets, for a test on a desk.")] = _NODE.add_loss
    report: Annotated[str | None, Setting(ROLES, kinds.FILE,
        "Record each transfer in this file, for pncd report.")] = None
    control: Annotated[str | None, Setting(ROLES, kinds.SOCKET,
        "Where to put the socket that pncd status reads.")] = None
    metrics: Annotated[str | None, Setting(ROLES, kinds.METRICS,
        "Serve Prometheus metrics, on loopback unless a host is given.")] = None
    log_level: Annotated[str, Setting(ROLES, one_of("auto", "debug", "info", "warning", "error"),
        "The least to log; auto is info, or warning when sending once or piping.")] = "auto"
    log_format: Annotated[str, Setting(ROLES, one_of("text", "json"),
        "How to write the log, on standard error.")] = "text"
    # fmt: on

    @property
    def one_shot(self) -> bool:
        """Whether the node ends with its first transfer."""
        return bool(self.paths) or self.once

    def load_key(self) -> bytes | None:
        """The key that the nodes share, from its file or its code."""
        if self.code:
            return self.code.key()
        return load_key(self.key_file) if self.key_file else None

    def load_node_options(self, reloading: bool = False) -> NodeOptions:
        """With all keys read. At a reload the trust file may be empty, so that the last key can be withdrawn."""
        options = self.node_options(self.load_key())
        if self.sign:
            from pncd.service.signing import load_signer

            options = replace(options, signer=load_signer(self.sign))
        if self.trust:
            from pncd.service.trustfile import load_trust

            options = replace(options, trust=load_trust(self.trust, may_be_empty=reloading))
        return options

    def node_options(self, key: bytes | None) -> NodeOptions:
        return NodeOptions(
            name=self.name or os.uname().nodename,
            key=key,
            rate=self.rate,
            max_rate=self.max_rate,
            delivery=self.delivery,
            recoding=Recoding(self.recode, self.mu, self.delta),
            share=self.share,
            share_for=self.share_for,
            allow_fieldtest=self.allow_fieldtest,
            add_loss=self.add_loss,
            patience=self.patience,
        )

    def send_options(self) -> SendOptions:
        return SendOptions(
            receivers=self.receivers or _SEND.receivers,
            wait_for_joined=self.receivers is None,
            everybody=self.receivers is None and self.to == (DEFAULT_GROUP,),
            keep_open=self.keep_open,
            timeout=self.timeout,
            generation_size=self.generation_size,
            width=self.width,
            field=self.field,
            mode=self.mode,
            symbol_size=self.symbol_size,
            feedback=self.feedback == "bit",
            expect_loss=self.expect_loss,
            failure=self.failure,
            repeat=self.repeat,
            stream_name=self.stream_name,
        )


SETTINGS: dict[str, Setting] = {
    name: hint.__metadata__[0] for name, hint in Settings.__annotations__.items() if name != "role"
}


def settings_of(role: Role) -> dict[str, Setting]:
    return {name: setting for name, setting in SETTINGS.items() if role in setting.roles}


def shown_default(name: str) -> str:
    """A setting's default as a user would write it, or nothing if it is simply unset."""
    value, kind = getattr(Settings(role="sink"), name), SETTINGS[name].kind
    return "" if value == () or (value is None and not kind.words) else kind.show(value)
