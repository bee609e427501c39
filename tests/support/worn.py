"""A simulated wearer on the bench's clock, with the daemon's own changes of model."""

from functools import cache

from msafe_protocol.modelfile import save_model
from msafe_runtime.daemon import models
from msafe_runtime.daemon.changes import ModelChanges
from msafe_runtime.daemon.notify import Notifier
from msafe_runtime.daemon.reloading import Reloader
from msafe_trainer.session.page.view import Sight
from msafe_trainer.session.rig.following import sights
from msafe_trainer.session.rig.habits import USUAL
from msafe_trainer.session.rig.wearer import Wearer
from msafe_trainer.simulation import simulate_contractions
from msafe_trainer.training.train import train
from support.bench import Bench
from support.live import until


@cache
def trained(control="velocity", joints=("grip", "wrist"), grasps=("power", "key"), seed=0):
    recording = simulate_contractions(joints=joints, grasps=grasps, seed=seed)
    return train(recording, control=control).model


class Worn(Bench):
    def __init__(self, model, seed=0, habits=USUAL, **tables):
        super().__init__(model, **tables)
        self.wearer = Wearer(seed, habits)
        self.make(None, 0.6)

    def _tick(self, seen):
        self.wearer.see(self.now, seen)
        return self.play(self.wearer.tick(self.now)[0])

    def make(self, movement, seconds, grasp="", effort=0.8):
        """The commands while the wearer makes that movement, or relaxes."""
        seen = {}
        for joint in self.controller.model.joints:
            end = {f"{joint.name}+": 1, f"{joint.name}-": 0}.get(movement, joint.rest)
            pose = joint.rest + effort * (end - joint.rest)
            seen[joint.name] = Sight(pose, joint.rest, grasp=grasp * (movement == "grip+"))
        return [output for _ in range(round(100 * seconds)) for output in self._tick(seen)]

    def install(self, folder):
        """Put the model in that folder, as the daemon's."""
        controller, path = self.controller, folder / "model.msafe"
        save_model(controller.model, path)
        settings = controller.settings.model_copy(update={"model": str(path)})
        controller.load(controller.model, settings)
        reloader = Reloader(lambda: settings, settings)
        self.changes = ModelChanges(controller, models.current(settings), reloader, Notifier())

    def recalibrate(self, follows=lambda seen: seen):
        """The status at its end. follows: what the wearer makes of what the hand shows."""
        controller = self.controller
        self.ask("calibrate")
        while controller.requests.guide:
            joints = controller.snapshot(self.now).joints
            self._tick(
                follows(sights(joints, self.changes.calibration(), self.log[-1][1].position))
            )
            self.changes.advance()
        status = self.changes.calibration()
        return self.settled("training") if status.phase == "training" else status

    def settled(self, phase):
        """The calibration's status, once it has left that phase."""
        until(lambda: self.changes.advance() and self.changes.calibration().phase != phase, phase)
        return self.changes.calibration()
