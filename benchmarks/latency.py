"""The delay from a live frame entering `send` to its leaving `recv`: python benchmarks/latency.py

Frames are written to `layercast send -` at 30 a second, and each is timed until its last byte comes out of
`layercast recv URL -`. Both are real processes on loopback. The input is raw pictures, as from a camera,
or H.264 with sound in MPEG-TS, as from ffmpeg or OBS. Needs the ffmpeg program.
"""

import argparse
import contextlib
import json
import os
import random
import statistics
import subprocess
import sys
import threading
import time

from layercast_common.media import CLOCK, sample_clip

FPS = 30
WARM_UP_SECONDS = 4
INPUTS = ("raw", "mpegts")
SETTINGS = {
    "default": [],
    "low latency": ["--gop", "4", "--latency", "120ms"],
}
LAYERCAST = [sys.executable, "-m", "layercast"]
TS_PACKET, VIDEO_PID, TS_LEAD = 188, 0x100, CLOCK


def picture_start(packet):
    """The timestamp of the picture that an MPEG-TS packet begins, if it begins one."""
    if int.from_bytes(packet[1:3]) & 0x5FFF != 0x4000 | VIDEO_PID:
        return None
    header = packet[4 + (packet[4] + 1 if packet[3] & 0x20 else 0) :]
    bits = int.from_bytes(header[9:14])
    return (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF


def make_input(kind, seconds):
    """The bytes to write for each frame."""
    command = ["ffmpeg", "-v", "error", "-stream_loop", "-1", "-i", str(sample_clip())]
    if kind == "raw":
        data = subprocess.check_output([*command, "-t", str(seconds), "-f", "yuv4mpegpipe", "-"])
        start, size = data.index(b"FRAME\n"), len(b"FRAME\n") + 352 * 288 * 3 // 2
        starts = list(range(start, len(data), size))
    else:
        encoding = f"-f lavfi -i sine -t {seconds} -c:v libx264 -preset ultrafast -tune zerolatency -c:a aac"
        data = subprocess.check_output([*command, *encoding.split(), "-f", "mpegts", "-"])
        offsets = range(0, len(data), TS_PACKET)
        starts = [at for at in offsets if picture_start(data[at : at + TS_PACKET]) is not None]
    return [data[start:end] for start, end in zip([0, *starts[1:]], [*starts[1:], None], strict=True)]


def note_exits(stream, left):
    pending, frame = b"", None
    while chunk := stream.read(1 << 16):
        now, pending = time.monotonic(), pending + chunk
        whole = len(pending) - len(pending) % TS_PACKET
        for offset in range(0, whole, TS_PACKET):
            packet = pending[offset : offset + TS_PACKET]
            if (pts := picture_start(packet)) is not None:
                frame = round((pts - TS_LEAD) * FPS / CLOCK)
            if int.from_bytes(packet[1:3]) & 0x1FFF == VIDEO_PID:
                left[frame] = now
        pending = pending[whole:]


def measure(frames, flags, loss):
    place = [f"udp://239.255.77.{random.randrange(1, 255)}:{random.randrange(20000, 30000)}"]
    place += ["--interface", "127.0.0.1"]
    entered, left = [], {}
    with contextlib.ExitStack() as stack:

        def start(*words, **pipes):
            # A session each, as in two terminals: Linux shares the CPU out by session.
            process = subprocess.Popen([*LAYERCAST, *words], bufsize=0, start_new_session=True, **pipes)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        receiver = start(
            "recv", *place, "-", "--loss", str(loss), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        sender = start("send", "-", *place, *flags, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
        reader = threading.Thread(target=note_exits, args=(receiver.stdout, left))
        reader.start()
        if not any(b"joined" in line for line in sender.stderr):
            raise SystemExit("the sender ended before the receiver had joined")
        began = time.monotonic()
        for number, frame in enumerate(frames):
            # From when it is due, so that a sender that blocks the pipe is charged for it.
            entered.append(began + number / FPS)
            time.sleep(max(0, entered[-1] - time.monotonic()))
            sender.stdin.write(frame)
        sender.stdin.close()
        receiver.wait(30)
        reader.join()
    steady = range(WARM_UP_SECONDS * FPS, len(frames))
    delays = sorted(1000 * (left[number] - entered[number]) for number in steady if number in left)
    return {
        "pictures_pct": round(100 * len(delays) / len(steady), 1),
        "median_ms": round(statistics.median(delays)),
        "p95_ms": round(delays[len(delays) * 95 // 100]),
        "max_ms": round(delays[-1]),
        "load_average": round(os.getloadavg()[0], 1),
        "start_up_max_ms": round(1000 * max(left[number] - entered[number] for number in left)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=20, help="of each run, above the first 4")
    parser.add_argument("--loss", type=float, nargs="+", default=[0, 0.2])
    parser.add_argument("--input", nargs="+", choices=INPUTS, default=INPUTS)
    args = parser.parse_args()
    for kind in args.input:
        frames = make_input(kind, WARM_UP_SECONDS + args.seconds)
        for name, flags in SETTINGS.items():
            for loss in args.loss:
                result = measure(frames, flags, loss)
                row = {"input": kind, "setting": name, "loss": loss, **result}
                print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
