"""`layercast inspect`."""

import argparse
from itertools import pairwise, zip_longest
from typing import Any

from layercast.cli.console import printable
from layercast.cli.flags import options
from layercast.cli.flags import video as video_flags
from layercast_common.errors import LayercastError
from layercast_common.limits import PAYLOAD_BYTES
from layercast_common.media.model import CLOCK, Gop
from layercast_common.media.payload import pack
from layercast_common.protocol.layout import cut
from layercast_common.units import spell_rate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a video; it is layered as `send` would layer it")
    parser.add_argument("--summary", action="store_true", help="leave out the row for each GOP")
    video_flags.add_video_flags(parser)
    options.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from layercast_sender.media.input.reader import open_video

    rows: list[dict[str, Any]] = []
    with open_video(args.input, video_flags.video_options(args)) as video:
        if video.kind == "live":
            raise LayercastError(f"{video.name} is live and has no end; record some of it first")
        for gop in video:
            rows.append(_row(len(rows), gop))
            if not (args.json or args.summary):
                _print_row(rows[-1])
        summary = {"input": video.name, "encoded": video.encodes, **_summary(rows, gop)}
    if args.json:
        options.print_json(summary if args.summary else summary | {"gops": rows})
    else:
        _print_summary(summary)
    return 0


def _row(number: int, gop: Gop) -> dict[str, Any]:
    layered = pack(gop)
    try:
        packets = [end - start for start, end in pairwise((0, *cut(layered, padded=True).layer_ends))]
    except LayercastError:
        packets = [-(-len(layer) // PAYLOAD_BYTES) for layer in layered.layers]
    return {
        "gop": number,
        "start": gop.start / CLOCK,
        "seconds": gop.seconds,
        "pictures": list(layered.pictures),
        "bytes": [len(layer) for layer in layered.layers],
        "packets": packets,
    }


def _summary(rows: list[dict[str, Any]], last: Gop) -> dict[str, Any]:
    seconds = sum(row["seconds"] for row in rows)
    by_layer = zip_longest(*(row["packets"] for row in rows), fillvalue=0)
    means = [round(sum(packets) / len(rows), 2) for packets in by_layer]
    return {
        "width": last.width,
        "height": last.height,
        "has_sound": last.sound is not None,
        "frames": sum(sum(row["pictures"]) for row in rows),
        "seconds": round(seconds, 6),
        "bitrate": round(8 * sum(sum(row["bytes"]) for row in rows) / seconds),
        "gop_count": len(rows),
        "layers": len(means),
        "mean_packets": means,
        "most_packets": max(sum(row["packets"]) for row in rows),
    }


def _print_row(row: dict[str, Any]) -> None:
    if not row["gop"]:
        print(f"{'GOP':>6} {'start':>9} {'frames':>7} {'packets':>8}   packets per layer")
    layers = " ".join(f"{packets:>4}" for packets in row["packets"])
    print(f"{row['gop']:>6} {row['start']:>9.3f} {sum(row['pictures']):>7} {sum(row['packets']):>8} {layers}")


def _print_summary(summary: dict[str, Any]) -> None:
    how = "as `send` would encode it" if summary["encoded"] else "sent as it is"
    print(
        f"{printable(summary['input'])} ({how}): {summary['frames']} frames of "
        f"{summary['width']}x{summary['height']}{' with sound' if summary['has_sound'] else ''}, "
        f"{summary['seconds']:.2f} s at {spell_rate(summary['bitrate'])}\n"
        f"{summary['gop_count']} GOPs of {summary['layers']} layers, "
        f"the largest {summary['most_packets']} packets\n"
        f"mean packets per layer: {','.join(f'{mean:g}' for mean in summary['mean_packets'])}"
    )
