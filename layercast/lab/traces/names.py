"""What the heading of a column says about it."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Sense = Literal["received", "lost"]
"""What a 1 stands for."""
Role = Literal["fate", "doubtful", "sequence", "counter", "receiver", "detail", "unknown"]

LOST = "lost|loss|losses|dropped|drop|drops|erased|erasure|erasures|missed|missing"
_RECEIVED = "received|delivered|arrived|success|ok|recv|rcvd|acked"
_FILLER = "packets?|pkts?|frames?|datagrams?|is|was|has|rx|flag|bits?|pattern|trace|bitmap|bool"
_FATE = re.compile(f"(?:{_FILLER})?(?:(?P<lost>{LOST})|(?P<received>{_RECEIVED}))(?:{_FILLER})?")
_NEGATION = re.compile("not?|non|never|without|un")
_TROUBLE = re.compile(
    r"(?:lost|loss|err(?:or|s?$)|fail|timeout|timed|corrupt|discard|reject|collisi|collid|damag|expir).*"
    r"|.*(?:lost|loss|errors?|fail(?:ed|ure)?|timeouts?|dropped|missed)"
    rf"|(?:un|not|non)(?:{_RECEIVED}|successful)|miss|lose|bad|nack|nak|nok|late|gap|crc|fcs|invalid|absent"
    r"|outage|down|blocked|skipped|verlor.*|verlust.*|fehler.*|perdu.*|pertes?|p[eé]rdid.*|pers[oi]|erreur"
)
_SEQUENCE = re.compile("seq|seqno|seqnum|sequence|sn|packet|pkt|slot")
_COUNTER = re.compile("|index|idx|n|no|nr|id|t|time|timestamp|ts|date|datetime|row|unnamed_0|frame")
_IDENTITY = re.compile("id|name|no|nr|num|number|index|idx|addr|address|ip|mac|label")
_RECEIVER = re.compile(
    "(?:receiver|rx|link|node|station|sta|client|host|device|dst|dest|destination|peer|user|viewer)(?:id)?"
)
_DETAIL = re.compile(
    "bytes?|octets|size|len|length|rssi|snr|sinr|lqi|dbm?|signal|noise|power|rate|bitrate|ratio|pct|percent"
    "|count|total|sum|cumulative|cum|mean|avg|time|timestamp|ms|us|secs?|seconds|delay|latency|rtt|jitter"
    "|channel|freq|mcs|port|ttl|retry|retries|retx|retransmi.*|duplicate|dup|keyframe|marker|layer|gop"
    "|type|kind|sent|notes?|comments?|remarks?"
)
_LEGEND = re.compile(
    rf"(?<![\w.])([01]) ?(?:=|:|means|is|for|if) ?(?:a )?(?:packet )?(?:({LOST})|{_RECEIVED})\b", re.I
)


@dataclass(frozen=True, slots=True)
class Heading:
    text: str
    role: Role
    sense: Sense | None = None
    subject: str = ""
    """Whose packets a fate is about: `front` in `front_lost`."""

    @property
    def key(self) -> str:
        return key_of(self.text)


def key_of(text: str) -> str:
    """How a column is named after `#`."""
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def folded(label: str) -> str:
    """Equal for two ways of typing one receiver's name."""
    words = unicodedata.normalize("NFKC", label).casefold().split()
    return " ".join(words).removesuffix(".0").removesuffix(".")


def stated_sense(text: str) -> Sense | None:
    """From a legend such as `1 = lost` or `0: lost`, unless it contradicts itself."""
    ones_are_lost = {(bit == "1") == bool(lost) for bit, lost in _LEGEND.findall(text)}
    return None if len(ones_are_lost) != 1 else "lost" if ones_are_lost.pop() else "received"


def speaks_of_loss(text: str) -> bool:
    return any(re.fullmatch(LOST, word) or _TROUBLE.fullmatch(word) for word in _words(text))


def heading(text: str) -> Heading:
    if sense := stated_sense(text):
        return Heading(text, "fate", sense, " ".join(_subject(_words(_LEGEND.sub("", text)))))
    words = _words(re.sub(r"[(\[]0 ?[/,-] ?1[)\]]|[(\[]1 ?/ ?0[)\]]", "", text[:200]))
    bare = "_".join(word for word in words if not _IDENTITY.fullmatch(word))
    senses = {match.lastgroup for word in words if (match := _FATE.fullmatch(word))}
    subject = _subject(words)
    if words and all(_SEQUENCE.fullmatch(word) for word in bare.split("_")):
        return Heading(text, "sequence")
    if _COUNTER.fullmatch("_".join(words)):
        return Heading(text, "counter")
    if not bare or _RECEIVER.fullmatch(bare):
        return Heading(text, "receiver")
    if "%" in text or any(map(_DETAIL.fullmatch, subject)):
        return Heading(text, "detail")
    negated = senses and any(map(_NEGATION.fullmatch, subject))
    # In `crc_ok`, the second word settles the first.
    settled = "lost" in senses or (senses and subject in (["crc"], ["fcs"]))
    if negated or len(senses) > 1 or (not settled and any(map(_TROUBLE.fullmatch, subject))):
        return Heading(text, "doubtful")
    if senses:
        return Heading(text, "fate", "lost" if "lost" in senses else "received", " ".join(subject))
    return Heading(text, "unknown")


def _words(text: str) -> list[str]:
    """`packetLost`, `packet_lost` and `Packet Lost` have the same two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def _subject(words: list[str]) -> list[str]:
    return [word for word in words if not (_FATE.fullmatch(word) or re.fullmatch(_FILLER, word))]
