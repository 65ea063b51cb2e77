"""Starts the stages of a run, passes their snapshots on, and decides what each death means."""

import queue
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import zmq

from ...analysis.bursts.settings import BurstSearch
from ..paths import SetAside
from ..plain import plain
from .broadcast import Broadcast
from .child import Child, News
from .links import Inlet
from .plan import Outcome, RunPlan, free_mb, lack_of_space
from .status import Status
from .wire import OF_THE_SEARCH, Message

STATUS_EVERY_S, DISK_EVERY_S = 0.1, 0.5
# A stage says every second that it is alive. One that is silent this long is frozen.
FROZEN_S = 30.0
NAMES = {
    "acquisition": "acquisition",
    "archiving": "archive",
    "online": "analysis",
    "illumination": "light",
}


class Supervisor:
    """All of it runs in one thread. Other threads put their wishes into `news`."""

    def __init__(self, plan: RunPlan, context: zmq.Context) -> None:
        self.plan = plan
        self.broadcast = Broadcast(context, plan.setup.watching)
        self.news: queue.SimpleQueue[News] = queue.SimpleQueue()
        self.status = Status(plan, self.broadcast.address)
        self.children: dict[str, Child] = {}
        self.error: str | None = None
        self._inlet = Inlet(context)
        self._info: dict[str, Any] | None = None
        self._connected = self._started = self._counting = self._stopped = self._concluding = False
        self._skip_analysis = self._analysis_retried = False
        self._started_laser = self._light_inherited = False
        self._archived: int | None = None
        self._replaced: SetAside | None = None
        self._halting_s: float | None = None
        self._results: dict[str, Any] = {}
        self._stepped_s = time.monotonic()
        self._status_due_s = self._disk_due_s = 0.0

    def launch(self) -> None:
        setup = self.plan.setup
        if self.plan.uses_hardware and (setup.laser.port or setup.shutter.port):
            self._launch_light()
        self.children["acquisition"] = Child("acquisition", self.news)
        if self.plan.save:
            self.children["archiving"] = Child("archiving", self.news)
        self._launch_online()
        self.children["acquisition"].order("begin", plan=self.plan)

    def _launch_online(self) -> Child:
        self.children["online"] = online = Child("online", self.news)
        online.order("prepare", plan=self.plan)
        return online

    def _launch_light(self) -> None:
        self.children["illumination"] = Child("illumination", self.news)
        self._tell_light(
            "begin",
            laser=self.plan.setup.laser,
            shutter=self.plan.setup.shutter,
            successor=self._light_inherited,
            started_laser=self._started_laser,
        )

    def _tell_light(self, kind: str, **details: Any) -> None:
        if light := self.children.get("illumination"):
            light.order(kind, **details)

    @property
    def busy(self) -> bool:
        return any(child.alive for child in self.children.values())

    def step(self) -> None:
        """Deal with whatever has come. It waits a moment if nothing has."""
        self._relay()
        while not self.news.empty():
            child, kind, details = self.news.get()
            if child is None:
                getattr(self, f"_wish_{kind}")(**details)
            else:
                if kind != "gone":
                    child.silent_s = 0.0
                getattr(self, f"_on_{kind}")(child, **details)
        if self.busy:
            self._advance()
            self._watch_over()
            if self._alive("illumination") and not self._wants_light:
                self.children["illumination"].dismiss()
        if time.monotonic() >= self._status_due_s:
            self.publish_status()
        self.broadcast.tend()

    def publish_status(self) -> None:
        self.broadcast.publish(Message("status", self.status.values))
        self._status_due_s = time.monotonic() + (STATUS_EVERY_S if self.busy else 60)

    def conclude(self) -> Outcome | None:
        """Call it when no stage is left. A run that failed has an `error` and no outcome."""
        self._relay()  # A stage's last snapshots can come after the news of its end.
        path, values = self.plan.out, self.status.values
        if path:
            self._settle_files(path)
        self.status.update(state="failed" if self.error else "finished", error=self.error)
        self.publish_status()
        if self.error:
            return None
        return Outcome(
            file=path if self._counting else None,
            photons=values["photons"],
            gaps=values["gaps"],
            seconds=values["elapsed_s"],
            simulated=values["simulated"],
            stopped=self._stopped,
            analysis=self._results.get("analysis"),
            rotor=self._results.get("rotor"),
            rotor_text=self._results.get("rotor_text", ""),
            notices=self.status.notices(),
        )

    def _settle_files(self, path: Path) -> None:
        """The file that `force` replaces is given up only for a run that has gone well."""
        replaced = self._replaced
        if not self._counting:
            if replaced:
                replaced.restore()
            elif self._archived == 0:
                path.unlink(missing_ok=True)
        elif self.error:
            self.error += f"\nWhat was recorded until then is in {path}."
            if replaced:
                self.error += f" The file that had this name is now {replaced.path}."
        elif replaced:
            replaced.path.unlink(missing_ok=True)

    def _relay(self) -> None:
        timeout_s = 0.02
        for _ in range(100):
            if (message := self._inlet.receive(timeout_s)) is None:
                return
            self._inlet.acknowledge(message)
            timeout_s = 0.0
            if message.topic == "search":
                self._restart_bursts(message.data)
            elif message.topic == "rotor":
                self.broadcast.publish(self._with_looks(message))
            elif message.topic != "status":
                self.broadcast.publish(message)
            elif "photons" not in message.data or self.status.values["state"] == "recording":
                self.status.update(**message.data)

    def _restart_bursts(self, search: object) -> None:
        since = self.broadcast.withdraw(OF_THE_SEARCH)
        self.status.update(search=search, search_since=since, bursts=0)
        self.publish_status()

    def _adopt_search_if_unattended(self) -> None:
        """A live analysis says itself where the new search begins. One that is gone cannot."""
        search = self.plan.setup.bursts
        if not self._alive("online") and self.status.values["search"] != plain(search):
            self._relay()
            self._restart_bursts(search)

    def _alive(self, role: str) -> bool:
        return role in self.children and self.children[role].alive

    @property
    def _wants_light(self) -> bool:
        going = self.status.values["state"] in ("starting", "recording")
        return going and self._alive("acquisition") and not self.error and self._halting_s is None

    def _advance(self) -> None:
        acquisition, online = self.children["acquisition"], self.children["online"]
        receivers = [child for child in self.children.values() if child is not acquisition]
        listening = all(child.address or not child.alive for child in receivers)
        info = self._info
        if info and listening and not (self._connected or self._stopped or self.error):
            self.status.update(
                source=info["description"],
                simulated=info["simulated"],
                detectors=info["detector_map"],
            )
            if self.plan.force and self.plan.out and self.plan.out.is_file():
                self._replaced = SetAside(self.plan.out)
            self._connected = True
            self._begin_online(follow=True)
            archive, light = self.children.get("archiving"), self.children.get("illumination")
            acquisition.order(
                "connect",
                archive=archive and archive.address,
                light=light and light.address,
                online=online.address,
                viewers=self._inlet.address,
            )

    def _begin_online(self, *, follow: bool) -> None:
        self.children["online"].order(
            "begin", plan=self.plan, info=self._info, viewers=self._inlet.address, follow=follow
        )

    def _watch_over(self) -> None:
        # A long pause is this process's own, as when the PC has slept, and counts against nobody.
        now_s = time.monotonic()
        passed_s, self._stepped_s = min(now_s - self._stepped_s, 0.5), now_s
        for child in self.children.values():
            child.silent_s += passed_s
            if child.alive and child.silent_s > FROZEN_S:
                child.kill()
        # Stuck in a call to the card's library, acquisition still says that it is alive.
        if self._halting_s is not None and self.status.values["state"] == "recording":
            self._halting_s += passed_s
            if self._halting_s > FROZEN_S and self._alive("acquisition"):
                self.children["acquisition"].silent_s = self._halting_s
                self.children["acquisition"].kill()
        if self.plan.out and self._alive("acquisition") and now_s >= self._disk_due_s:
            self._disk_due_s = now_s + DISK_EVERY_S
            self.status.note_disk(space_mb := free_mb(self.plan.out))
            if complaint := lack_of_space(space_mb, self.plan.out, self.plan):
                self.error = self.error or f"The run was stopped. {complaint}"
                self._halt(cut_short=True)

    def _halt(self, *, cut_short: bool) -> None:
        self._halting_s = self._halting_s or 0.0
        if self._started:
            self.children["acquisition"].order("stop", cut_short=cut_short)
        else:
            self.children["acquisition"].dismiss()

    def _with_looks(self, message: Message) -> Message:
        """The final verdict keeps the looks that led to it."""
        earlier = self.broadcast.latest.get("rotor")
        return replace(
            message, data={"looks": earlier.data["looks"] if earlier else [], **message.data}
        )

    def _wish_stop(self) -> None:
        self._stopped = True
        if self.status.values["state"] in ("starting", "recording"):
            self._halt(cut_short=False)

    def _wish_skip_analysis(self) -> None:
        if not self._skip_analysis and self.busy:
            self._skip_analysis = True
            self.status.notice("The final analysis was skipped. `substep analyze` makes up for it.")
            self.children["online"].dismiss()

    def _wish_light(self, kind: str, value: Any) -> None:
        self._tell_light(kind, value=value)

    def _wish_search(self, search: BurstSearch) -> None:
        if not self._concluding:
            self.plan = replace(self.plan, setup=replace(self.plan.setup, bursts=search))
            self.children["online"].order("search", search=search)
            self._adopt_search_if_unattended()

    def _on_alive(self, child: Child) -> None:
        pass

    def _on_listening(self, child: Child, address: str) -> None:
        child.address = address

    def _on_opened(self, child: Child, info: dict[str, Any]) -> None:
        self._info = info
        self._tell_light("prepare")

    def _on_starting_laser(self, child: Child) -> None:
        self._started_laser = True

    def _on_armed(self, child: Child) -> None:
        if "illumination" not in self.children:
            self._on_lit(child)
        elif self._wants_light:
            self._tell_light("open")

    def _on_lit(self, child: Child) -> None:
        self._started = True
        self.children["acquisition"].order("start")

    def _on_reading(self, child: Child, light: dict[str, Any]) -> None:
        self.status.update(light=light)
        self.children["acquisition"].order("log", name="light", row=light)

    def _on_left(self, child: Child, light: dict[str, Any]) -> None:
        self.status.update(light=self.status.values["light"] | light)

    def _on_recording(self, child: Child) -> None:
        self._counting = True
        self.status.update(state="recording")

    def _on_recorded(self, child: Child, status: dict[str, Any]) -> None:
        self.status.update(**status, state="analysing")

    def _on_settled(self, child: Child) -> None:
        if self.status.values["state"] in ("starting", "recording"):
            self.status.notice("The evidence has settled the question, so the run ends here.")
            self._halt(cut_short=False)

    def _on_notice(self, child: Child, text: str) -> None:
        self.status.notice(text)

    def _on_progress(self, child: Child, share: float) -> None:
        self.status.update(progress=share)

    def _on_done(self, child: Child, photons: int | None = None) -> None:
        child.reported = True
        if child.role == "archiving":
            self._archived = photons

    def _on_result(self, child: Child, **results: Any) -> None:
        self._results |= results

    def _on_failed(self, child: Child, message: str) -> None:
        child.reported = True
        if child.role != "online":
            if child.role == "illumination" and self.error and message not in self.error:
                self.error += f"\n{message}"  # Whatever came first, the user must hear of this.
            self.error = self.error or message
            self.children["acquisition"].dismiss()
        elif self._concluding:
            self.error = self.error or f"The final analysis failed. {message}"
        else:
            self.status.notice(f"The live analysis has stopped, and recording goes on. {message}")

    def _on_gone(self, child: Child, code: int) -> None:
        child.alive = False
        # A dismissed stage ends without a word, but with code 0.
        died = code != 0 and not child.reported
        if died:
            how = "froze" if child.silent_s > FROZEN_S / 2 else f"died (exit code {code})"
            self._on_death(child, f"The {NAMES[child.role]} process {how}.")
        if child.role == "acquisition" and "archiving" in self.children:
            self.children["archiving"].dismiss()
        if child.role == "archiving":
            self.children["acquisition"].dismiss()
        if child.role == "online":
            self.status.update(live_analysis=False)
            self._adopt_search_if_unattended()
            if self.plan.waits_for_looks:
                self._halt(cut_short=False)
        if not (self._concluding or any(map(self._alive, NAMES.keys() - {"online"}))):
            self._concluding = True
            self._start_final_analysis()

    def _on_death(self, child: Child, what: str) -> None:
        if child.role == "online" and self._concluding and not self._analysis_retried:
            self._start_final_analysis()
        elif child.role == "online" and self._concluding:
            self.status.notice(f"{what} The photons are kept: fit them with `substep analyze`.")
        elif child.role == "online":
            self._on_failed(child, what)
        elif child.role == "illumination" and self._light_inherited:
            self._on_failed(child, "The light may still be ON: block the beam.")
        else:
            self._on_failed(child, f"{what} The run was stopped.")
        if child.role == "illumination" and not self._light_inherited:
            self._light_inherited = True
            self._launch_light()

    def _start_final_analysis(self) -> None:
        online = self.children["online"]
        if self.error or self._skip_analysis or not self._counting:
            online.dismiss()
            return
        if self.plan.save and (online.reported or not online.alive):
            self._analysis_retried = True
            online = self._launch_online()
            self._begin_online(follow=False)
        values = self.status.values
        online.order(
            "finish", plan=self.plan, photons=values["photons"], seconds=values["elapsed_s"]
        )

    def abandon(self) -> None:
        """After a fault of the supervisor itself: the stages wind up as if it had died."""
        for child in self.children.values():
            child.dismiss()
