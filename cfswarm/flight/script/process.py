"""The station's own process, in which a script's real flight runs. It outlives the script for as
long as a landing takes."""

import json
import logging
import signal
import threading
import time
import traceback
from pathlib import Path

import zmq

from cfswarm.autopilot.records import CodeNames, Tick
from cfswarm.backends import workers
from cfswarm.backends.workers import drain, offer
from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.core.errors import InputError
from cfswarm.core.events import FlightCommand
from cfswarm.flight.run import Flight, Options
from cfswarm.flight.script.status import Status, tell_news
from cfswarm.flight.script.wire import Report
from cfswarm.flight.summary import Summary
from cfswarm.flight.user.remote import RemoteCode, parts_of
from cfswarm.flightlog.jsonform import build, decode, dumps, plain
from cfswarm.mission.schema.mission import Mission

_WATCH_PERIOD = 0.02  # s


class Host(logging.Handler):
    """Flies for one script, and hands it the warnings that it would have printed itself."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._script = script = workers.Parent()
        self._orders = script.connect("orders", zmq.PULL)
        self._status = script.connect("status", zmq.PUSH)
        self._reports = script.connect("reports", zmq.PUSH)
        names = build(CodeNames, script.settings["code"])
        sockets = {part: script.connect(part, zmq.PAIR) for part in parts_of(names)}
        self._code = RemoteCode(names, sockets)
        self._flying = self._orphaned = False

    def emit(self, record: logging.LogRecord) -> None:
        self._report(Report(warning=record.getMessage()))

    def serve(self) -> None:
        watcher = threading.Thread(target=self._watch_script, name="script", daemon=True)
        with ctrl_c_deferred():
            watcher.start()
        try:
            self._report(Report(summary=plain(self._fly())))
        except InputError as error:
            self._report(Report(bad_input=str(error)))
        except Exception:
            self._report(Report(crash=traceback.format_exc()))
        watcher.join()  # the script has then read all that it will

    def _fly(self) -> Summary:
        settings = self._script.settings
        mission = Mission.model_validate_json(json.dumps(settings["mission"]))
        log = settings["log"] if isinstance(settings["log"], bool) else Path(settings["log"])
        options = Options(settings["backend"], settings["seed"], log, self._code)
        with Flight(mission, options) as flight:
            if not flight.get_ready():
                return flight.refusal()
            self._report(Report(errors=flight.preflight.errors))
            if moved := ", ".join(flight.preflight.moved):
                self._report(
                    Report(warning=f"Starting from where the last flight landed: {moved}.")
                )
            loop, rate = flight.loop, flight.mission.control.rate

            def publish(tick: Tick) -> None:
                offer(self._status, dumps(Status.of(tick, rate)))

            loop.command_sources.append(self._commands)
            tell_news(loop, lambda news: self._report(Report(news=news)))
            loop.listeners.append(publish)
            self._flying = True
            return flight.run()

    def _commands(self) -> list[FlightCommand]:
        orders = [decode(FlightCommand, message) for message in drain(self._orders)]
        if self._orphaned:
            self._orphaned = False
            orders.append(FlightCommand("land", "the script has ended"))
        return orders

    def _watch_script(self) -> None:
        while not self._script.is_gone():
            time.sleep(_WATCH_PERIOD)
        self._script.remove_directory()
        self._orphaned = True
        if not self._flying:  # breaks off the preflight; a flight just begun takes it as `land`
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def _report(self, report: Report) -> None:
        with self.lock:  # type: ignore[union-attr]  # any thread may log
            offer(self._reports, dumps(report))


if __name__ == "__main__":
    # The script may have blocked or ignored these, and a child inherits that.
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    signal.signal(signal.SIGINT, signal.default_int_handler)
    host = Host()
    logging.getLogger("cfswarm").addHandler(host)
    host.serve()
