"""GOPs as fragmented MP4 for the pages that watch them. Nothing is decoded or encoded.

A message is a 32-bit length, a JSON header of that length, the initialisation segment, then the media
segment. Each is complete, so a page can begin with any and miss any.
"""

import json
from functools import lru_cache

from layercast_common.media.model import CLOCK, Gop
from layercast_common.media.output.fragments import fragment_of

# Pages, and receivers that released the same layers, share the work.
_fragment_of = lru_cache(maxsize=16)(fragment_of)


def video_message(tile: int, gop: Gop) -> bytes:
    fragment = _fragment_of(gop)
    header = {
        "tile": tile,
        "start": gop.start / CLOCK,
        "duration": gop.seconds,
        "mime": fragment.mime_type,
        "init_bytes": len(fragment.init),
    }
    encoded = json.dumps(header).encode()
    return b"".join([len(encoded).to_bytes(4), encoded, fragment.init, fragment.data])
