"""The `controller` lifecycle node."""

from __future__ import annotations

import gc
import json
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from ..designing.designer import Design
from ..designing.schema import ESSENTIAL
from ..designing.settings_files import DEFAULT_NODE, load_settings
from ..running.axis import Axis
from ..running.control_loop import design_joints, start
from ..settings import Settings, SettingsError, is_unset
from .attended_tuning import AttendedTuning
from .autotune_service import AutotuneService
from .diagnostics import Diagnostics
from .folders import output_folder
from .inputs import Inputs
from .learning_services import LearningServices
from .outputs import Outputs
from .parameters import NODE_OPTIONS, SettingsParameters
from .shared_loop import SharedLoop
from .spinning import run_node
from .topics import Topics


class ControllerNode(LifecycleNode):
    """Configure designs and certifies. While active, each measurement is answered with a command."""

    def __init__(self, **options: Any) -> None:
        super().__init__(DEFAULT_NODE, **NODE_OPTIONS, **options)
        self.loop_group = group = ReentrantCallbackGroup()
        self.report_group = ReentrantCallbackGroup()
        self.shared = shared = SharedLoop()
        self.parameters = SettingsParameters(self, self._retune, shared.settings_lock)
        topics = Topics(self, group, self.report_group)
        self._outputs = Outputs(self, topics, group, shared.lock)
        self._inputs = Inputs(self, topics, group, shared, self._outputs, Diagnostics(self, self.report_group, shared))
        self._autotune = AutotuneService(self, self, self._folder)
        AttendedTuning(self, self._autotune, shared)
        LearningServices(self, shared, self._folder)
        self._survive_invalid_transitions()

        try:
            settings = self.parameters.load()
        except SettingsError as error:
            if self.parameters.starts_without_its_file():  # no lifecycle manager will try again
                raise
            self._refuse_to_configure(error)
            self._use_topics(load_settings({}))
            return
        self._use_topics(settings)
        if not settings["autostart"]:
            self.get_logger().info("Waiting to be configured and activated, because autostart is false.")
        elif self.trigger_configure() == TransitionCallbackReturn.SUCCESS:
            self.trigger_activate()

    def _survive_invalid_transitions(self) -> None:
        """rclpy lets the error for a transition that the state does not allow end the process."""
        service = next(service for service in self.services if service.srv_type is ChangeState)
        change_state = service.callback

        def guarded(request: ChangeState.Request, response: ChangeState.Response) -> ChangeState.Response:
            try:
                return change_state(request, response)
            except RuntimeError as error:
                self.get_logger().error(f"Refused lifecycle transition {request.transition.id}: {error}")
                return ChangeState.Response(success=False)

        service.callback = guarded

    def _folder(self) -> Path:
        """For the files that the node writes."""
        in_force = self.parameters.in_force
        return output_folder(in_force["output_folder"] if in_force else None, self.get_fully_qualified_name())

    def _use_topics(self, settings: Settings) -> None:
        self._inputs.open(settings)
        self._outputs.open(settings)
        with self.shared.lock:
            self._inputs.select()
            self._outputs.select(settings)
        self._inputs.close_others(settings)
        self._outputs.close_others()

    # The lifecycle

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        with self.shared.settings_lock:
            try:
                settings = self.parameters.load()
                settings.require("joints")
                loop = start(settings)
                self._use_topics(settings)
            except Exception as error:  # rclpy would swallow the cause
                self._refuse_to_configure(error)
                return TransitionCallbackReturn.FAILURE
            given = (f"{name}: {json.dumps(settings[name])}" for name in ESSENTIAL if not is_unset(settings[name]))
            self.get_logger().info(f"The settings that matter most are {'; '.join(given)}.")
            self._announce(loop.axes, [])
            self.parameters.in_force, self.shared.loop, self.shared.refusal = settings, loop, ""
        return TransitionCallbackReturn.SUCCESS

    def _refuse_to_configure(self, error: Exception) -> None:
        cause = error if isinstance(error, SettingsError) else traceback.format_exc()
        self.shared.refusal = f"Cannot configure: {cause}"
        self.get_logger().error(self.shared.refusal)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.shared.active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        cause = "it was cancelled by deactivation"
        self._autotune.interrupt(cause)
        self._inputs.halt()
        self._autotune.cancel(cause)
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.on_deactivate(state)
        with self.shared.settings_lock, self.shared.lock:
            self.shared.loop = self.parameters.in_force = None
            self.shared.refusal = ""
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def close(self) -> None:
        """Stop for good, and give the last command time to arrive. It waits for no design."""
        self._autotune.interrupt("the node is shutting down")
        self._inputs.halt()
        self._outputs.flush()

    # New designs

    def _announce(self, axes: Sequence[Axis], before: Sequence[Design]) -> None:
        known = [each.assembly for each in before]
        for axis in axes:
            certificate = axis.design.certificate
            if not any(axis.design.assembly is assembly for assembly in known):
                known.append(axis.design.assembly)
                found = (
                    f"peak sensitivity {certificate.peak_sensitivity:.3g}" if certificate.stable else certificate.reason
                )
                self.get_logger().info(f"{axis.name}: method {axis.design.method} is {certificate.verdict}, {found}.")
                for note in axis.design.notes:
                    self.get_logger().warning(f"{axis.name}: {note}")
            if axis.restored:
                self.get_logger().info(axis.restored)

    def _retune(self, settings: Settings) -> None:
        if self.shared.autotune is not None:
            raise SettingsError("autotune is running. Wait for it, or call ~/autotune/cancel")
        assert self.shared.loop is not None
        gc.disable()  # a design's objects seldom outlive it, and the loop would wait for each collection among them
        try:
            self.switch_to(design_joints(settings, self.shared.loop.designs), settings)  # the old loop runs meanwhile
        finally:
            gc.enable()

    def switch_to(self, designs: Sequence[Design], settings: Settings) -> None:
        loop = self.shared.loop
        assert loop is not None
        axes = loop.prepare(designs)
        self._announce(axes, loop.designs)

        def switch() -> None:
            loop.switch(axes)
            loop.given = settings
            self._inputs.select()
            self._outputs.select(settings)
            self._outputs.limit_waiting(loop)

        try:
            self._inputs.open(settings)
            self._outputs.open(settings)
            spent = loop.axes  # to be freed here, and not in the loop
            self.shared.change_after_a_sample(switch)
            del spent
        finally:
            self._inputs.close_others(loop.given)
            self._outputs.close_others()

    # For autotune

    def now(self) -> float:
        return self._inputs.now()

    def hear_all(self, hears: bool) -> None:
        assert self.shared.loop is not None
        self._inputs.hears_all = hears
        self._inputs.open(self.shared.loop.given)
        self._inputs.close_others(self.shared.loop.given)

    def end_trial(self, keep: bool) -> None:
        loop = self.shared.loop
        assert loop is not None
        way_back = () if keep else loop.prepare_way_back()
        with self.shared.lock:
            loop.end_trial(keep, way_back)
            self._outputs.limit_waiting(loop)
        self.hear_all(False)
        if keep:
            self.parameters.adopt(loop.given)


def main(arguments: Sequence[str] | None = None) -> int:
    return run_node(ControllerNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
