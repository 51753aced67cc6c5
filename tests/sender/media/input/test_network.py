"""Passwords, certificates, dropped downloads and `--input-option`."""

import contextlib
import datetime
import http.server
import ssl
import sys
import threading

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from layercast_common.errors import LayercastError
from layercast_sender.media import sample_clip
from layercast_sender.media.input.opening import find_input
from layercast_sender.media.input.reader import open_video
from layercast_sender.media.options import EncoderControl, VideoOptions
from layercast_sender.media.privacy import is_captured, private_input
from tests.support.video import FAST, needs_ffmpeg, pattern

pytestmark = needs_ffmpeg
as_encode_and_send = pytest.mark.parametrize("control", [None, EncoderControl(may_chain=False)])
trusts_a_file = pytest.mark.skipif(sys.platform != "linux", reason="other systems use their own store")


def count(source, on_notice=print, **options):
    options = VideoOptions(preset="ultrafast", **options)
    return sum(len(gop.frames) for gop in open_video(source, options, on_notice))


def certificate(path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string(f"CN={path.stem}"), datetime.timedelta(1)
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
        .add_extension(x509.BasicConstraints(True, None), True)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(signed.public_bytes(pem) + secret)
    return path


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    pattern(folder / "clip.mkv", 50, sound=True)
    pattern(folder / "clip.ts", 50, sound=True)
    (folder / "hls").mkdir()
    pattern(folder / "hls" / "list.m3u8", 50, options=f"{FAST} -g 25 -hls_time 1")
    return folder


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        if self.path == "/moved":
            return self.wfile.write(b"HTTP/1.0 302 Found\r\nLocation: /hls/list.m3u8\r\n\r\n")
        data = (server.site / self.path[1:]).read_bytes()
        start, head = 0, "HTTP/1.0 200 OK\r\n"
        if server.resumes:
            start = int(self.headers.get("Range", "bytes=0-")[6:].partition("-")[0])
            head = f"HTTP/1.0 206 Part\r\nContent-Range: bytes {start}-{len(data) - 1}/{len(data)}\r\n"
        head += "Content-Type: application/x-mpegurl\r\n" * self.path.endswith(".m3u8")
        end = len(data) // 2 if self.path == server.drops and not start else len(data)
        length, close = f"Content-Length: {len(data) - start}\r\n\r\n", b""
        if server.framing == "chunks":
            length, close = f"Transfer-Encoding: chunked\r\n\r\n{len(data):x}\r\n", b"\r\n0\r\n\r\n"
        elif server.framing == "hanging up":
            length = "\r\n"
        self.wfile.write((head + length).encode() + data[start:end] + close * (end == len(data)))


@pytest.fixture
def serve(site):
    def start(pem=None, drops=None, resumes=False, framing="length"):
        server = cleanup.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.site, server.asked, server.drops, server.resumes = site, [], drops, resumes
        server.framing, server.handle_error = framing, lambda *_: None
        if pem:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(pem)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        cleanup.callback(server.shutdown)
        return f"{'https' if pem else 'http'}://localhost:{server.server_port}", server.asked

    with contextlib.ExitStack() as cleanup:
        yield start


@trusts_a_file
@as_encode_and_send
def test_a_server_that_is_not_trusted_is_asked_nothing(control, serve, tmp_path, monkeypatch):
    url, asked = serve(pem := certificate(tmp_path / "own.pem"))
    for source, sound in ((f"{url}/clip.mkv", None), (sample_clip(), f"{url}/clip.mkv")):
        with pytest.raises(LayercastError, match=r"certificate.*self.signed"):
            count(source, sound=sound, control=control, loop=bool(sound))
    assert asked == []
    assert count(f"{url}/clip.mkv", control=control, input_options={"ca_file": str(pem)}) == 50
    monkeypatch.setenv("SSL_CERT_FILE", str(pem))
    assert count(f"{url}/moved", control=control) == 50
    with pytest.raises(LayercastError, match=r"certificate.*mismatch"):
        count(f"{url}/clip.mkv".replace("localhost", "127.0.0.1"), control=control)


@trusts_a_file
def test_a_playlists_links_need_certificates_too(serve, site, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(pem := certificate(tmp_path / "own.pem")))
    (url, _), (other, asked) = serve(pem), serve(certificate(tmp_path / "other.pem"))
    (site / "other.m3u8").write_text(
        (site / "hls/list.m3u8").read_text().replace("list", f"{other}/hls/list")
    )
    with pytest.raises(LayercastError, match="certificate"):
        count(f"{url}/other.m3u8")
    assert asked == []


@as_encode_and_send
def test_a_dropped_download_resumes_or_fails(control, serve):
    assert count(serve(drops="/clip.mkv", resumes=True)[0] + "/clip.mkv", control=control) == 50
    for name, drops in (("/clip.mkv", "/clip.mkv"), ("/hls/list.m3u8", "/hls/list1.ts")):
        with pytest.raises(LayercastError, match=r"broke off|cannot read"):
            count(serve(drops=drops)[0] + name, control=control, input_options={"reconnect_delay_max": "0"})


@as_encode_and_send
@pytest.mark.parametrize("framing", ["length", "chunks", "hanging up"])
@pytest.mark.parametrize("name", ["/clip.ts", "/clip.mkv"])
def test_a_download_is_whole_or_fails_however_its_server_marks_the_end(name, framing, control, serve):
    options, notices = {"control": control, "input_options": {"reconnect_delay_max": "0"}}, []
    assert count(serve(framing=framing)[0] + name, notices.append, **options) == 50
    is_in_doubt = (name, framing) == ("/clip.ts", "hanging up")
    assert [notice.kind for notice in notices] == ["unstated-length"] * is_in_doubt
    with pytest.raises(LayercastError, match="broke off"):
        count(serve(framing=framing, drops=name)[0] + name, **options)


@pytest.mark.parametrize("password", ["Summer#", "Sum?mer", "Sum/mer", "26/Summer", "a@Summer#x", "/Summer"])
@pytest.mark.parametrize("start", ["rtsp://", "https://", "rtsp:/", ""])
def test_a_password_that_breaks_the_url_is_refused_unquoted(start, password):
    with pytest.raises(LayercastError, match="%23" if "//" in start else "check the path") as refusal:
        find_input(f"{start}admin:{password}@127.0.0.1:9/s", VideoOptions())
    assert "Sum" not in str(refusal.value)


def test_an_at_sign_in_a_path_is_no_password():
    assert find_input("http://127.0.0.1:9/clip@2x.mp4", VideoOptions()).name == "the http source"
    assert find_input("rtsp://admin:Summer%23@127.0.0.1:9/s", VideoOptions()).name == "rtsp://127.0.0.1:9"


@pytest.mark.parametrize(
    ("source", "input_format", "key"),
    [
        (sample_clip(), None, "framerate"),
        (sample_clip(), None, "rtsp_transport"),
        ("udp://127.0.0.1:9", None, "no_such_option"),
        ("testsrc2", "lavfi", "video-size"),
    ],
)
def test_an_input_option_that_nothing_uses_is_refused(source, input_format, key):
    with pytest.raises(LayercastError, match=f"--input-option {key};"):
        open_video(source, VideoOptions(input_format=input_format, input_options={key: "1"}))


def test_options_of_the_format_and_of_the_protocol_are_taken(serve):
    stated = {"user_agent": "test", "probesize": "50000", "tcp_nodelay": "1", "max_reload": "2"}
    assert count(serve()[0] + "/hls/list.m3u8", input_options=stated) == 50
    assert (
        find_input("rtsp://127.0.0.1:9/s", VideoOptions(input_options={"rtsp_transport": "tcp"})).kind
        == "live"
    )


@pytest.mark.parametrize(
    ("source", "options", "private", "captured"),
    [
        ("talk.mp4", {"sound": "lavfi:sine"}, False, False),
        ("testsrc2", {"input_format": "lavfi"}, False, False),
        ("udp://127.0.0.1:9?pkt_size=1316", {}, False, False),
        ("", {"screen": True}, True, True),
        ("/dev/video9", {}, True, True),
        ("talk.mp4", {"sound": "default"}, True, False),
        ("talk.mp4", {"sound": ["system"]}, True, False),
        ("rtsp://admin:x@camera/s", {}, True, False),
        ("http://camera/video?user=a&pwd=b", {}, True, False),
        ("talk.mp4", {"sound": "https://a:b@radio/"}, True, False),
        ("http://camera/", {"input_options": {"headers": "Authorization: x"}}, True, False),
    ],
)
def test_private_inputs_are_known_by_their_names(source, options, private, captured):
    options = VideoOptions(**options)
    assert (private_input(source, options), is_captured(source, options)) == (private, captured)
