"""Each peer's best encoder and transport settings for each source. `tuned.json` keeps the winners."""

from pathlib import Path

from benchmarks.contenders.plan import Settings

TUNED = Path(__file__).with_name("tuned.json")
STARTS: dict[str, Settings] = {"norm": {"kbits": 480, "lifetime": 2}, "rist": {"kbits": 260, "buffer": 600}}


def settings_for(contender: str, source: str) -> Settings:
    return STARTS.get(contender, {})
