"""RTK's operators for one of projnet's cone beams. RTK's (x, y, z) is the volume's (column, slice, row)."""

import itk
import numpy as np
from itk import RTK

import projnet

Image = itk.Image[itk.F, 3]


class RtkPeer:
    def __init__(self, H: projnet.ConeBeam, helix: float = 0.0, lean: float = 0.0) -> None:
        """`helix` and `lean` are those that `H` was made with."""
        self.H, cone, fan = H, H.geometry, H.geometry.fan
        self.geometry = RTK.ThreeDCircularProjectionGeometry.New()
        distances, turns = (fan.source_to_axis, fan.source_to_detector), np.degrees([-lean, cone.tilt])
        for angle in np.degrees(fan.angles):
            rise = helix * (angle - np.degrees(np.mean(fan.angles))) / 360
            self.geometry.AddProjection(*distances, angle, 0.0, rise, *turns, 0.0, rise)

    def _volume(self, values: np.ndarray) -> Image:
        cone, image = self.H.geometry, itk.image_from_array(np.ascontiguousarray(values.swapaxes(0, 1), np.float32))
        middle = (cone.fan.size - 1) / 2
        image.SetSpacing([cone.fan.pixel_size] * 3)
        image.SetOrigin([-cone.fan.pixel_size * place for place in (middle, cone.source_slice, middle)])
        return image

    def _projections(self, values: np.ndarray) -> Image:
        cone, image = self.H.geometry, itk.image_from_array(np.ascontiguousarray(values, np.float32))
        image.SetSpacing([cone.fan.detector_pitch, cone.row_pitch, 1.0])
        image.SetOrigin([-cone.fan.center * cone.fan.detector_pitch, -cone.center_row * cone.row_pitch, 0.0])
        return image

    def _run(self, stage: object, *inputs: Image) -> Image:
        for number, image in enumerate(inputs):
            stage.SetInput(number, image)
        stage.SetGeometry(self.geometry)
        stage.Update()
        output = stage.GetOutput()
        output.DisconnectPipeline()
        return output

    def project(self, x: np.ndarray) -> np.ndarray:
        stage = RTK.JosephForwardProjectionImageFilter[Image, Image].New()
        return itk.array_from_image(
            self._run(stage, self._projections(np.zeros(self.H.measurement_shape)), self._volume(x))
        )

    def back_project(self, y: np.ndarray) -> np.ndarray:
        """By voxel, which is RTK's fastest, and not its projection's adjoint."""
        return self._into_volume(RTK.BackProjectionImageFilter[Image, Image].New(), self._projections(y))

    def fdk(self, y: np.ndarray, weighting: str | None = None) -> np.ndarray:
        """`weighting` names a filter that comes first, for a short scan or a displaced detector."""
        projections = self._projections(y)
        if weighting:
            projections = self._run(getattr(RTK, weighting)[Image].New(), projections)
        return self._into_volume(RTK.FDKConeBeamReconstructionFilter[Image].New(), projections)

    def _into_volume(self, stage: object, projections: Image) -> np.ndarray:
        volume = self._run(stage, self._volume(np.zeros(self.H.image_shape)), projections)
        return itk.array_from_image(volume).swapaxes(0, 1)
