"""`recv --web` in a real Chromium."""

import asyncio
import contextlib
import itertools
import socket
import subprocess

import pytest
from playwright.async_api import expect

from layercast.dashboard.receiver import ReceiverSite
from layercast_common.media import encode_file, open_video, pack, sample_clip
from layercast_common.media.options import VideoOptions
from layercast_receiver.events import GopReleased, SessionStarted
from layercast_receiver.io.pipeline import Pipeline
from tests.support.web import command, served, until

expect.set_options(timeout=60_000)

VIDEO = "document.querySelector('video')"
# Every prefix, alone and in a run, and holes of one and of several GOPs.
LAYERS = [4, 3, 2, 1, 1, 4, 0, 4, 0, 0, 0, 1, 0, 2, 4, 4]


@pytest.fixture(scope="module")
def clip_with_sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("player")
    sources = ["-f", "lavfi", "-i", "testsrc2=s=160x120:r=30:d=4.8", "-f", "lavfi", "-i", "sine=d=4.8"]
    subprocess.run(["ffmpeg", "-v", "error", *sources, folder / "plain.mp4"], check=True)
    encode_file(folder / "plain.mp4", folder / "layered.mp4", VideoOptions())
    return folder / "layered.mp4"


@contextlib.asynccontextmanager
async def playing(site, path, layers):
    """Release GOPs in real time, with these numbers of layers over and over."""

    async def release():
        site.feed.tiles[0].take(SessionStarted(hash(path)))
        with open_video(path, VideoOptions(loop=True)) as video:
            due = asyncio.get_running_loop().time()
            for number, (gop, count) in enumerate(zip(video, itertools.cycle(layers))):
                packed = pack(gop)
                site.feed.tiles[0].take(
                    GopReleased(number, packed.layers[:count], 4, sum(packed.pictures[:count]))
                )
                due += gop.seconds
                await asyncio.sleep(due - asyncio.get_running_loop().time())

    task = asyncio.create_task(release())
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@pytest.mark.parametrize("sound", [False, True])
async def test_playback_goes_on_through_missing_frames_and_missing_gops(page, clip_with_sound, sound):
    site = ReceiverSite(Pipeline())
    async with served(site) as url:
        await page.goto(url)
        await page.evaluate(f"window.loads = 0, void {VIDEO}.addEventListener('loadstart', () => loads++)")
        await until(lambda: site.feed.tiles[0].queues)
        async with playing(site, clip_with_sound if sound else sample_clip(), LAYERS):
            # The buffer begins at one second and holds the GOPs that arrived, end to end.
            end = 1 + sum(map(bool, LAYERS)) * 8 / 30
            await until(lambda: page.evaluate(f"{VIDEO}.currentTime > {end}"))
            state = (
                f"[{VIDEO}.error, {VIDEO}.buffered.length, loads, {VIDEO}.webkitAudioDecodedByteCount > 0]"
            )
            assert await page.evaluate(state) == [None, 1, 1, sound]
            assert await page.evaluate(f"{VIDEO}.getVideoPlaybackQuality().totalVideoFrames") > 8
        await page.goto("about:blank")


async def test_silence_is_named_and_a_restarted_sender_may_bring_another_format(page, clip_with_sound):
    site = ReceiverSite(Pipeline())
    async with served(site) as url:
        await page.goto(url)
        await expect(page.get_by_text("Waiting for video")).to_be_visible()
        for path, width in [(sample_clip(), 352), (clip_with_sound, 160)]:
            async with playing(site, path, [4]):
                await until(lambda width=width: page.evaluate(f"{VIDEO}.videoWidth == {width}"))
                await until(lambda: page.evaluate(f"{VIDEO}.currentTime > 1.3"))
                await expect(page.locator(".screen p")).to_be_hidden()
            await expect(page.get_by_text("No pictures are arriving")).to_be_visible()
        await page.goto("about:blank")


async def test_send_and_recv_serve_their_pages(page, http, clip_with_sound):
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        stream = f"udp://127.0.0.1:{free.getsockname()[1]}"
    sender = command("send", clip_with_sound, stream.replace("127.0.0.1", ""), "--loop", "--dashboard", 0)
    async with sender as (_, dashboard), command("recv", stream, "--web", 0, "--name", "hall") as (_, player):
        await page.goto(player)
        await page.get_by_role("button", name="Turn sound on").click()
        await page.evaluate(f"""() => {{
          const context = new AudioContext();
          window.ear = context.createAnalyser();
          context.createMediaElementSource({VIDEO}).connect(ear).connect(context.destination);
          window.loudness = () => {{
            const samples = new Float32Array(ear.fftSize);
            ear.getFloatTimeDomainData(samples);
            return Math.max(...samples);
          }};
        }}""")
        await until(lambda: page.evaluate(f"loudness() > 0.03 && {VIDEO}.currentTime > 1.5"))
        await expect(page.locator("#layers")).to_have_text("4/4")
        assert "layercast_receiver_receiving 1.0" in await (await http.get(player + "metrics")).text()

        await page.goto(dashboard)
        await expect(page.locator("article h3")).to_have_text("hall")
        await expect(page.locator("#slot-label")).to_contain_text("GOP")
        assert (await http.post(dashboard + "api/control", json={"slots": 1})).status == 404
        await page.goto("about:blank")
