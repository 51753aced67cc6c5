"""The window as an output. One thread decodes pictures, one plays sound, and the main one draws."""

import contextlib
import math
import threading
from collections.abc import Callable
from typing import Any

import sdl2

from layercast_common.errors import LayercastError
from layercast_common.media.decoder import Decoder, Picture
from layercast_common.media.model import Gop
from layercast_common.net.loop import clock
from layercast_receiver.io.diagnosis import State
from layercast_receiver.io.outputs import LIVE_GOPS, Output
from layercast_receiver.io.player import PlayerClosedError
from layercast_receiver.io.shell import ReceiverShell
from layercast_receiver.io.sinks import Sink
from layercast_receiver.window.screen import Screen
from layercast_receiver.window.speaker import Speaker
from layercast_receiver.window.timing import Timing

_TICK, _LONGEST_WAIT, _FROZEN_SECONDS = 0.1, 5.0, 3.0
_LONGEST_CODE = 32
_HEADLINES = {
    State.WAITING: "Waiting for the sender",
    State.NEEDS_CODE: "This stream is private",
    State.WRONG_CODE: "That code does not fit",
    State.CHOOSE: "Choose a sender",
    State.RECEIVING: "The sender is heard. Waiting for a picture",
    State.GONE: "The sender has gone",
}


class _Pictures(Sink):
    """Decodes every picture, and offers each when it is due. One that is not drawn in time is passed over."""

    def __init__(self, timing: Timing, wake: Callable[[], None]) -> None:
        self._timing, self._wake, self._decoder = timing, wake, Decoder()
        self.latest: tuple[Picture, bool] | None = None
        """With whether it is the full picture."""
        self.stale_at, self.stopped = -math.inf, threading.Event()

    def write(self, gop: Gop) -> None:
        for picture in self._decoder.pictures(gop):
            wait = self._timing.due(gop, picture.pts, now := clock()) - now
            if self.stopped.wait(min(max(wait, 0), _LONGEST_WAIT)):
                return
            self.latest = picture, gop.is_full_picture
            self.stale_at = clock() + _FROZEN_SECONDS + 1 / gop.frame_rate
            self._wake()

    def close(self) -> None:
        self.stopped.set()


class Viewer(Output):
    """Make it and `show` it in the main thread, as macOS demands."""

    def __init__(self) -> None:
        self._screen, self._timing = Screen(), Timing()
        self._pictures, self._speaker = _Pictures(self._timing, self._screen.wake), Speaker(self._timing)
        self._sound = Output("the window's sound", self._speaker, LIVE_GOPS)
        self._typed = self._complaint = ""
        super().__init__("the window", self._pictures, LIVE_GOPS)

    def put(self, gop: Gop) -> None:
        self._timing.note(gop, clock())
        super().put(gop)
        if gop.sound:
            self._sound.put(gop)

    def close(self, patience: float) -> None:
        self._pictures.close()
        super().close(patience)
        self._sound.close(patience)

    def show(self, shell: ReceiverShell, has_ended: Callable[[], bool]) -> None:
        """Until the viewer closes it, or the stream has ended and its last picture has been due."""
        shown, said = None, None
        with contextlib.closing(self._screen) as screen:
            self._set_title()
            while not (self.error or self._pictures.stopped.is_set()):
                if has_ended():
                    self.end()
                is_exposed = False
                for event in screen.events(_TICK):
                    is_exposed |= event.type == sdl2.SDL_WINDOWEVENT
                    self._handle(event, shell)
                latest, words = self._pictures.latest, self._words(shell)
                if latest and latest is not shown:
                    screen.load(latest[0], sets_size=latest[1])
                if is_exposed or latest is not shown or words != said:
                    screen.draw(words)
                shown, said = latest, words
        if self.error:
            self.close(_TICK * 10)

    def _words(self, shell: ReceiverShell) -> str:
        headline = _HEADLINES[state := shell.state]
        if state is State.RECEIVING:
            return "" if clock() < self._pictures.stale_at else headline
        if _wants_code(shell):
            prompt = _sentence(self._complaint) or "Type the code, and press Enter"
            return f"{headline}\n\n{prompt}\n{self._typed}_"
        return f"{headline}\n\n{_sentence(shell.advice)}"

    def _handle(self, event: Any, shell: ReceiverShell) -> None:
        key = event.key.keysym.sym if event.type == sdl2.SDL_KEYDOWN else None
        if _wants_code(shell) and key not in (sdl2.SDLK_F11, sdl2.SDLK_ESCAPE):
            self._edit_code(event, key, shell)
            key = None
        is_double_click = event.type == sdl2.SDL_MOUSEBUTTONDOWN and event.button.clicks == 2
        if event.type == sdl2.SDL_QUIT or key == sdl2.SDLK_q:
            self.error = PlayerClosedError("the window was closed")
        elif is_double_click or key in (sdl2.SDLK_f, sdl2.SDLK_F11, sdl2.SDLK_ESCAPE):
            self._screen.set_full(key != sdl2.SDLK_ESCAPE and not self._screen.is_full)
        elif key == sdl2.SDLK_m:
            self._speaker.toggle()
            self._set_title()

    def _edit_code(self, event: Any, key: int | None, shell: ReceiverShell) -> None:
        if event.type == sdl2.SDL_TEXTINPUT:
            self._typed = (self._typed + event.text.text.decode(errors="replace").upper())[:_LONGEST_CODE]
        elif key == sdl2.SDLK_BACKSPACE:
            self._typed = self._typed[:-1]
        elif key in (sdl2.SDLK_RETURN, sdl2.SDLK_KP_ENTER):
            try:
                shell.enter_code(self._typed)
                self._typed = self._complaint = ""
            except LayercastError as error:
                self._complaint = str(error)

    def _set_title(self) -> None:
        sound = "muted, M: sound" if self._speaker.is_muted else "M: mute"
        self._screen.set_title(f"Layercast (F: full screen, {sound})")


def _wants_code(shell: ReceiverShell) -> bool:
    return shell.state in (State.NEEDS_CODE, State.WRONG_CODE)


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
