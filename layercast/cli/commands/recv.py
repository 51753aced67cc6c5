"""`layercast recv`."""

import argparse
import contextlib
import logging
import os
from typing import TYPE_CHECKING, Any

from layercast.cli.flags import options, web
from layercast_common.errors import LayercastError
from layercast_common.events import Notice, log_notice

if TYPE_CHECKING:
    from layercast_receiver.config import ReceiverConfig
    from layercast_receiver.events import ReceiverEvent
    from layercast_receiver.io.outputs import Output

_log = logging.getLogger("layercast")

_PATIENCE, _PATIENCE_WHEN_STOPPED = 15.0, 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("url", metavar="URL", help="the group, such as udp://239.255.42.1:5004, or for unicast the sender")
    add(
        "outputs",
        nargs="*",
        metavar="OUTPUT",
        help="an .mp4, .mkv, .ts or .264 file, or MPEG-TS to - (standard output) or to a udp:// address",
    )
    add(
        "--format",
        choices=("mp4", "mkv", "ts", "h264"),
        help="of a file or standard output, whatever its name",
    )
    add("--play", action="store_true", help="watch in mpv, ffplay or VLC, whichever is installed")
    add("--player", choices=("mpv", "ffplay", "vlc"), help="watch in this one")
    add("--timeout", type=options.duration, metavar="TIME", help="give up after this much silence")
    options.add_json_flag(parser)
    _add_network_flags(parser)
    _add_loss_flags(parser)
    web.add_player_flags(parser)


def _add_network_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("network")
    add = group.add_argument
    add("--interface", metavar="NAME_OR_ADDRESS", help="the network interface to listen on")
    options.add_mtu_flag(group)
    add("--key-file", metavar="FILE", help="the sender's key")
    add("--one-way", action="store_true", help="send nothing, as on a link without a way back")
    add("--name", default="", help="how the sender's dashboard shows this receiver")


def _add_loss_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("injected loss")
    source = group.add_mutually_exclusive_group().add_argument
    source("--loss", type=options.fraction, default=0.0, metavar="P", help="drop this share of the packets")
    source("--trace", metavar="FILE", help="replay recorded losses; --index picks the file's link")
    add = group.add_argument
    options.add_burst_flag(group)
    add("--seed", type=int, default=1, metavar="N", help="of the losses (default: %(default)s)")
    add(
        "--index",
        type=options.whole_number(0, 65535),
        default=0,
        metavar="N",
        help="receivers with one seed lose different packets if this differs (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    from layercast.cli import loop

    if args.timeout == 0:
        raise LayercastError("--timeout 0 would give up at once; give a time such as 10s, or drop it")
    _check_outputs(args)
    receive = _Receive(args)
    with contextlib.ExitStack() as cleanup:
        receive.open_outputs(cleanup)
        loop.run(receive.run())
    result = receive.finish()
    if args.json:
        options.print_json(result)
    return 0


class _Receive:
    def __init__(self, args: argparse.Namespace) -> None:
        from layercast_common.protocol.keyfile import read_key_file
        from layercast_receiver.io.playout import Playout
        from layercast_receiver.io.shell import ReceiverShell

        key = None if args.key_file is None else read_key_file(args.key_file)
        self._shell = ReceiverShell(
            args.url, _config(args), interface=args.interface, key=key, timeout=args.timeout
        )
        self._args, self._playout = args, Playout(log_notice)
        self._outputs: list[Output] = []
        self._working: list[Output] = []
        self._patience = _PATIENCE_WHEN_STOPPED

    def open_outputs(self, cleanup: contextlib.ExitStack) -> None:
        from layercast_receiver.io.outputs import LIVE_GOPS, Output, open_output
        from layercast_receiver.io.player import Player

        def keep(output: Output) -> None:
            self._outputs.append(output)
            self._working.append(output)
            cleanup.callback(lambda: output.close(self._patience if output.is_live else _PATIENCE))

        args = self._args
        for target in args.outputs:
            keep(open_output(target, args.format, args.interface, log_notice))
        if args.play or args.player:
            player = Player(args.player)
            cleanup.callback(player.stop)
            keep(Output(player.name, player, LIVE_GOPS, log_notice))

    async def run(self) -> None:
        import asyncio

        from layercast.cli import progress

        shell = self._shell
        async with web.receiver_player(self._args) as page, shell:
            if page:
                page.attach(shell)
            _log.info("listening by %s", shell.route)
            with progress.ticking(self._describe):
                try:
                    async for event in shell:
                        self._take(event)
                        if page:
                            page.on_event(event)
                    self._patience = _PATIENCE
                except asyncio.CancelledError:
                    shell.leave()
                    async for event in shell:
                        self._take(event)
            self._status = shell.status()

    def finish(self) -> dict[str, Any]:
        from layercast_receiver.io.player import PlayerClosedError

        for output in self._outputs:
            if output.error is not None and not isinstance(output.error, PlayerClosedError):
                raise output.error
        _log.info("%s", self._summary(self._status.counters))
        if self._args.outputs and not self._outputs[0].written:
            _log.warning("no picture arrived, so nothing was written")
        return {
            "mean_layers_pct": round(self._playout.mean_layers_pct, 3),
            "loss": self._status.loss,
            "counters": self._status.counters | {"gops_unplayable": self._playout.unplayable},
            "outputs": [
                {"name": one.name, "gops": one.written, "gops_dropped": one.dropped} for one in self._outputs
            ],
        }

    def _take(self, event: "ReceiverEvent") -> None:
        if isinstance(event, Notice):
            log_notice(event)
        if (gop := self._playout.take(event)) is None:
            return
        for output in list(self._working):
            output.put(gop)
            if output.error is not None:
                self._working.remove(output)
                if self._working or self._args.web is not None:
                    _log.warning("%s; the other outputs go on", output.error)
                else:
                    self._shell.leave()

    def _describe(self) -> str:
        status = self._shell.status()
        return f"{self._summary(status.counters)}; loss {status.loss:.0%}"

    def _summary(self, counters: dict[str, int]) -> str:
        return (
            f"received {counters['pictures']} pictures in {counters['gops']} GOPs, "
            f"{self._playout.mean_layers_pct:.1f}% of the layers"
        )


def _config(args: argparse.Namespace) -> "ReceiverConfig":
    from layercast_receiver.config import ReceiverConfig

    (loss,) = options.loss_models(args, [args.loss], args.index)
    flags = ("name", "index", "seed", "mtu", "one_way")
    return ReceiverConfig(**{name: getattr(args, name) for name in flags}, loss=loss)


def _check_outputs(args: argparse.Namespace) -> None:
    from layercast_common.net.address import parse_url

    if args.json and "-" in args.outputs:
        raise LayercastError("--json and the output - both need standard output; drop one")
    read = {os.path.realpath(path) for path in (args.key_file, args.trace) if path}
    taken: set[object] = {parse_url(args.url)}
    for target in args.outputs:
        place = parse_url(target) if target.lower().startswith("udp://") else os.path.realpath(target)
        if place in taken or place in read:
            raise LayercastError(f"the output {target} is in use by this command already; give another")
        taken.add(place)
