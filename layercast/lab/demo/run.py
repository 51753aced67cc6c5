"""The demo from end to end: prepare the video, stream it, check the recordings and write the report."""

import contextlib
import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from layercast.lab.analysis.results import RunResult
from layercast.lab.analysis.review import SENT, SIDE_BY_SIDE, review_recordings
from layercast.lab.analysis.tables import describe_pace
from layercast.lab.demo.pace import fit_to_video
from layercast.lab.folder import as_unicode, result_folder
from layercast.lab.runner.live import LiveRun, LoopRunner
from layercast.lab.runner.plan import Conditions, Plan, ReceiverPlan
from layercast.lab.runner.prepared import PreparedVideo, VideoFacts, prepare
from layercast.lab.runner.progress import Progress
from layercast.lab.runner.record import RunRecord
from layercast_common import media
from layercast_common.loss import LossModel
from layercast_common.net.loop import on_stop_signal
from layercast_sender.config import SenderConfig
from layercast_sender.schedulers import SchedulerSpec

REPORT = "report.json"

Companion = Callable[[LiveRun], AbstractAsyncContextManager[object]]
"""Something that lives as long as the stream, such as a dashboard."""

_log = logging.getLogger("layercast")


class DemoReport(RunResult):
    """What `report.json` holds. The scheduler and the sender's settings are those at the start."""

    format: Literal["layercast-demo"] = "layercast-demo"
    version: Literal[1] = 1
    layercast: str
    seed: int
    scheduler: SchedulerSpec
    sender: SenderConfig
    video: VideoFacts
    folder: str
    interrupted: bool


@dataclass(frozen=True, slots=True)
class Demo:
    video: str | None
    encoding: media.VideoOptions
    sender: SenderConfig
    scheduler: SchedulerSpec
    losses: Sequence[LossModel]
    seed: int = 1
    duration: float | None = None
    loop: bool = False
    key: bytes | None = None
    patient: bool = False
    side_by_side: bool = True

    @property
    def names(self) -> list[str]:
        return [f"receiver-{number}" for number in range(1, len(self.losses) + 1)]

    def run(
        self,
        out: Path | None,
        progress: Progress,
        run_loop: LoopRunner,
        companion: Companion = contextlib.nullcontext,
    ) -> DemoReport:
        self.scheduler.build()
        outputs = [SENT, SIDE_BY_SIDE, REPORT, *(f"{name}.mp4" for name in self.names)]
        with (
            result_folder(out, "demo", outputs, [Path(self.video)] if self.video else []) as folder,
            prepare(self.video, self.encoding, self.duration, folder.staging, progress) as prepared,
        ):
            plan = self._plan(prepared)
            live = LiveRun(prepared, plan, folder.staging, self.key)
            live.observe(progress.follow("streaming", plan))
            record = run_loop(_stream(live, companion, prepared.facts.name))
            if not record.gops:
                raise KeyboardInterrupt
            prepared.save(folder.staging / SENT, record.gops)
            folder.keep()
            result = review_recordings(prepared, record, folder.staging, progress, self.side_by_side).result
            report = DemoReport(
                **dict(result),
                layercast=version("layercast"),
                seed=self.seed,
                scheduler=plan.scheduler,
                sender=plan.sender,
                video=prepared.facts,
                folder=as_unicode(folder.path),
                interrupted=plan.gops is not None and record.gops < plan.gops,
            )
            (folder.staging / REPORT).write_text(report.model_dump_json(indent=2) + "\n", encoding="utf-8")
        return report

    def _plan(self, prepared: PreparedVideo) -> Plan:
        return Plan(
            sender=fit_to_video(self.sender, prepared, len(self.losses), self.patient),
            scheduler=self.scheduler,
            receivers=tuple(
                ReceiverPlan(name=name, steps=(Conditions(loss=loss),))
                for name, loss in zip(self.names, self.losses, strict=True)
            ),
            seed=self.seed,
            patient=self.patient,
            gops=None if self.loop and self.duration is None else prepared.gops_in(self.duration),
        )


async def _stream(live: LiveRun, companion: Companion, video: str) -> RunRecord:
    """Ctrl-C and SIGTERM end the stream in good order, and what was sent is still checked."""
    on_stop_signal(live.stop)
    async with companion(live):
        setting = f"{live.scheduler.label}; {describe_pace(live.sender_config)}"
        _log.info("sending %s to %d receivers: %s", video, len(live.names), setting)
        return await live.stream()
