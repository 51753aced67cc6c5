"""`layercast recv`."""

import argparse
import asyncio
import contextlib
import logging

from layercast.cli import loop
from layercast.cli.flags import addresses, losses, options, outputs, web
from layercast_common.errors import LayercastError
from layercast_common.net.packet_log import packet_log
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.impairment import draw_seed
from layercast_receiver.io.access import receivers_key
from layercast_receiver.io.pipeline import Pipeline
from layercast_receiver.io.player import PlayerClosedError
from layercast_receiver.io.shell import ReceiverShell

_log = logging.getLogger("layercast")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    addresses.add_url(parser, "the group, or for unicast the sender")
    outputs.add_output_flags(parser)
    add("--code", help="of a private stream, as its sender printed it (default: $LAYERCAST_CODE, or ask)")
    add(
        "--sender",
        default="",
        metavar="NAME",
        help="the open sender to follow, by name or address, or `any` (default: the first that is heard)",
    )
    add("--stay", action="store_true", help="outlast the end of a stream, and wait for the next")
    add("--timeout", type=options.duration, metavar="TIME", help="give up after this much silence")
    options.add_json_flag(parser)
    options.add_packet_log_flag(parser)
    _add_network_flags(parser)
    _add_loss_flags(parser)
    web.add_player_flags(parser)


def _add_network_flags(parser: argparse.ArgumentParser) -> None:
    add = addresses.add_network_flags(parser).add_argument
    add("--key-file", metavar="FILE", help="the sender's key")
    add("--one-way", action="store_true", help="send nothing, as on a link without a way back")


def _add_loss_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("injected loss")
    source = group.add_mutually_exclusive_group().add_argument
    source("--loss", type=options.fraction, default=0.0, metavar="P", help="drop this share of the packets")
    source("--trace", metavar="FILE", help="replay recorded losses; --index picks the file's link")
    add = group.add_argument
    losses.add_burst_flag(group)
    losses.add_in_order_flag(group)
    add("--controls", action="store_true", help="let the sender's dashboard set the loss and the bursts")
    add("--seed", type=int, metavar="N", help="of the losses, to repeat a run (default: a new one)")
    add(
        "--index",
        type=options.whole_number(0, 65535),
        metavar="N",
        help="receivers with one seed lose different packets if this differs (default: 0)",
    )


def run(args: argparse.Namespace) -> int:
    url, args.outputs = addresses.url_and_outputs(args.url, args.outputs, args.format)
    if args.timeout == 0:
        raise LayercastError("--timeout 0 would give up at once; give a time such as 10s, or drop it")
    if args.controls and args.one_way:
        raise LayercastError(
            "the sender cannot steer a receiver that never answers; drop --controls or --one-way"
        )
    outputs.check_outputs(args, url)
    key = receivers_key(args.code, args.key_file)
    shell = ReceiverShell(
        url, _config(args), interface=args.interface, key=key, timeout=args.timeout, dscp=args.dscp
    )
    pipeline, opened = Pipeline(), []
    in_use = (*args.outputs, args.key_file, losses.trace_file(args))
    log = packet_log(args.packet_log, shell.machine.config.name, in_use, overwrite=args.overwrite)
    with log as shell.machine.trace, contextlib.ExitStack() as players, contextlib.closing(pipeline):
        for output in outputs.open_outputs(args, players):
            opened.append(output)
            pipeline.attach(output)
        if args.play and not args.player:
            from layercast.cli.watching import watch

            watch(_receive(args, shell, pipeline), shell, pipeline, alone=not (args.outputs or args.web))
        else:
            loop.run(_receive(args, shell, pipeline))
    for output in opened:
        if output.error is not None and not isinstance(output.error, PlayerClosedError):
            raise output.error
    status, playout = shell.status(), pipeline.playout
    received = f"{status.counters['pictures']} pictures in {status.counters['gops']} GOPs"
    _log.info("received %s, %.1f%% of the layers", received, playout.mean_layers_pct)
    if args.outputs and not opened[0].written:
        _log.warning("no picture arrived, so nothing was written")
    if args.json:
        result = {
            "mean_layers_pct": round(playout.mean_layers_pct, 3),
            "loss": status.loss,
            "counters": status.counters | {"gops_unplayable": playout.unplayable},
            "outputs": [
                {"name": o.name, "files": o.files, "gops": o.written, "gops_dropped": o.dropped}
                for o in opened
            ],
        }
        options.print_json(result)
    return 0


async def _receive(args: argparse.Namespace, shell: ReceiverShell, pipeline: Pipeline) -> None:
    async with contextlib.AsyncExitStack() as running:
        if args.web:
            from layercast.web.receiver import ReceiverSite

            site = ReceiverSite(pipeline, shell)
            access, port = await running.enter_async_context(web.serving(site, args.web, args, shell))
            # The stream's own code stays out of a receiver's log.
            _log.info("player at %s", args.web.url(port, code=None if shell.code else access.code))
            if access.is_shared and not access.code:
                _log.warning("anyone who can reach this port can watch a stream that is open")
        await running.enter_async_context(shell)
        _log.info("listening by %s", shell.route)
        running.callback(asyncio.create_task(_talk(shell)).cancel)
        await pipeline.run(shell)


async def _talk(shell: ReceiverShell) -> None:
    """The health lines would draw over a question, so they wait until the stream is heard."""
    from layercast.cli import asking, display, health

    if asking.has_terminal():
        await asking.ask_until_heard(shell)
    with display.ticking(health.ReceiverLines(shell.status)):
        await asyncio.Future()


def _config(args: argparse.Namespace) -> ReceiverConfig:
    (loss,) = losses.loss_models(args, [args.loss], args.index or 0)
    seed = draw_seed(loss) if args.seed is None else args.seed
    if loss.trace and args.index is None:
        # Receivers that replay one link begin at different places in it.
        start = (seed - 1) % len(loss.trace)
        loss = loss.model_copy(update={"trace": loss.trace[start:] + loss.trace[:start]})
    flags = {name: getattr(args, name) for name in ("name", "sender", "mtu", "one_way", "controls", "stay")}
    return ReceiverConfig(**flags, index=args.index or 0, seed=seed, loss=loss)
