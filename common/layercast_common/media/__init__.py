"""H.264 and sound. This is the only package that imports PyAV. Start with `model`.

`input/` reads any source, and `encoding/` or `copying/` makes layered GOPs of it. `payload` is their bytes on
the wire. `output/` writes them, and `decoder` gives their pictures. `refresh/` joins a stream that has no IDR
pictures.
The names here load on first use, so that a command that needs no codec does not wait for one.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from layercast_common.media.decoder import Decoder as Decoder
    from layercast_common.media.decoder import Picture as Picture
    from layercast_common.media.input.reader import VideoReader as VideoReader
    from layercast_common.media.input.reader import open_video as open_video
    from layercast_common.media.model import CLOCK as CLOCK
    from layercast_common.media.model import Gop as Gop
    from layercast_common.media.options import VideoOptions as VideoOptions
    from layercast_common.media.output.layered_file import encode_file as encode_file
    from layercast_common.media.output.plain import PlainWriter as PlainWriter
    from layercast_common.media.output.recorder import Recorder as Recorder
    from layercast_common.media.payload import pack as pack
    from layercast_common.media.payload import unpack as unpack
    from layercast_common.media.pictures import LosslessCopy as LosslessCopy
    from layercast_common.media.pictures import read_originals as read_originals
    from layercast_common.media.pictures import read_pictures as read_pictures

_HOMES = {
    "CLOCK": "model",
    "Decoder": "decoder",
    "Gop": "model",
    "LosslessCopy": "pictures",
    "Picture": "decoder",
    "PlainWriter": "output.plain",
    "Recorder": "output.recorder",
    "VideoOptions": "options",
    "VideoReader": "input.reader",
    "encode_file": "output.layered_file",
    "open_video": "input.reader",
    "pack": "payload",
    "read_originals": "pictures",
    "read_pictures": "pictures",
    "unpack": "payload",
}


def sample_clip() -> Path:
    """Our own clip, already layered. videos/README.md describes it."""
    return Path(__file__).with_name("sample.mp4")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
