exports:
  projnet:
  - DivergenceError
  - FanBeam
  - InputError
  - Operator
  - ParallelBeam
  - ProjnetError
  - load_projector
  - read_images
  - regressed_snr
  - rpgd
  - tv
  projnet.networks:
  - PRECISIONS
  - PaperUNet
  - Projector
  - ResidualUNet
  - SmallUNet
  - build_network
  - has_bfloat16
  - uses_bfloat16
  projnet.operators:
  - FanBeam
  - Geometry
  - Operator
  - OperatorSettings
  - ParallelBeam
  - Tomography
  - resolve_device
names:
  projnet.DivergenceError:
    bases:
    - projnet.ProjnetError
    - builtins.FloatingPointError
    - builtins.Exception
  projnet.FanBeam:
    parameters: (size, views=None, detectors=None, *, source_to_axis, source_to_detector, angles=None, arc=None, endpoint=False, center=None, pixel_size=1.0, detector_pitch=None, support='square', backend='auto')
    bases:
    - projnet.operators.Tomography
    - projnet.Operator
    methods:
      __call__: (self, x)
      adjoint: (self, y)
      fbp: (self, y, window='ram-lak')
      filter: (self, y, window='ram-lak')
      norm: (self, device='cpu')
      precondition: (self, residual, step='plain')
      with_angles: (self, angles)
    attributes:
    - backend
    - geometry
    - image_shape
    - mask
    - measurement_shape
    - support
  projnet.InputError:
    bases:
    - projnet.ProjnetError
    - builtins.ValueError
    - builtins.Exception
  projnet.Operator:
    parameters: ()
    abstract:
    - __call__
    - adjoint
    methods:
      __call__: (self, x)
      adjoint: (self, y)
      fbp: (self, y)
      norm: (self, device='cpu')
      precondition: (self, residual, step='plain')
    attributes:
    - image_shape
    - mask
    - measurement_shape
  projnet.ParallelBeam:
    parameters: (size, views=None, detectors=None, *, angles=None, arc=None, endpoint=False, center=None, pixel_size=1.0, detector_pitch=None, support='square', backend='auto')
    bases:
    - projnet.operators.Tomography
    - projnet.Operator
    methods:
      __call__: (self, x)
      adjoint: (self, y)
      fbp: (self, y, window='ram-lak')
      filter: (self, y, window='ram-lak')
      norm: (self, device='cpu')
      precondition: (self, residual, step='plain')
      with_angles: (self, angles)
    attributes:
    - backend
    - geometry
    - image_shape
    - mask
    - measurement_shape
    - support
  projnet.ProjnetError:
    bases:
    - builtins.Exception
  projnet.load_projector:
    parameters: (path=None, *, device='cpu', precision='auto')
  projnet.read_images:
    parameters: (path)
  projnet.regressed_snr:
    parameters: (estimate, truth)
  projnet.rpgd:
    parameters: (y, H, F, gamma=1.0, C=0.99, step='filtered', max_iterations=100, tol=0.0001, *, alpha=1.0, relax=True, turns='auto', finish='auto', callback=None)
    returns:
    - image
    - alphas
    - residuals
    - iterations
    - converged
    - stalled
  projnet.tv:
    parameters: (y, H, lam='auto', iterations=None, solver='pdhg')
    returns:
    - image
    - iterations
    - lam
  projnet.networks.PRECISIONS:
    holds:
    - auto
    - float32
    - bfloat16
  projnet.networks.PaperUNet:
    parameters: (widths, value_scale)
    bases:
    - projnet.networks.ResidualUNet
    - torch.nn.Module
    methods:
      forward: (self, x)
    attributes:
    - patch
    - scale_equivariant
    - value_scale
  projnet.networks.Projector:
    parameters: (network, precision='auto', clamp=True, settles=False)
    bases:
    - torch.nn.Module
    methods:
      forward: (self, x)
    attributes:
    - clamp
    - network
    - precision
    - settles
  projnet.networks.ResidualUNet:
    parameters: (widths, patch, value_scale)
    bases:
    - torch.nn.Module
    methods:
      forward: (self, x)
    attributes:
    - scale_equivariant
  projnet.networks.SmallUNet:
    parameters: (widths, patch=2, blocks=1)
    bases:
    - projnet.networks.ResidualUNet
    - torch.nn.Module
    methods:
      forward: (self, x)
    attributes:
    - patch
    - scale_equivariant
    - value_scale
  projnet.networks.build_network:
    parameters: (settings)
  projnet.networks.has_bfloat16:
    parameters: (device)
  projnet.networks.uses_bfloat16:
    parameters: (precision, device)
  projnet.operators.FanBeam:
    same_as: projnet.FanBeam
  projnet.operators.Geometry:
    parameters: (size, angles, detectors, center, pixel_size, detector_pitch, source_to_axis=None, source_to_detector=None)
    fields:
    - size
    - angles
    - detectors
    - center
    - pixel_size
    - detector_pitch
    - source_to_axis
    - source_to_detector
    methods:
      cameras: (self)
      fan_angles: (self)
    attributes:
    - angles
    - beam
    - center
    - detector_pitch
    - detectors
    - field_radius
    - pixel_size
    - ray_spacing
    - size
    - source_to_axis
    - source_to_detector
    - views
  projnet.operators.Operator:
    same_as: projnet.Operator
  projnet.operators.OperatorSettings:
    parameters: (beam=None, size=None, views=None, detectors=None, arc=None, endpoint=None, center=None, pixel_size=None, detector_pitch=None, source_to_axis=None, source_to_detector=None, support=None,
      backend=None)
    fields:
    - beam
    - size
    - views
    - detectors
    - arc
    - endpoint
    - center
    - pixel_size
    - detector_pitch
    - source_to_axis
    - source_to_detector
    - support
    - backend
    methods:
      build: (self, angles=None)
      given: (self)
      of: (H)
      over: (self, other)
    attributes:
    - arc
    - backend
    - beam
    - center
    - detector_pitch
    - detectors
    - endpoint
    - pixel_size
    - size
    - source_to_axis
    - source_to_detector
    - support
    - views
  projnet.operators.ParallelBeam:
    same_as: projnet.ParallelBeam
  projnet.operators.Tomography:
    parameters: (geometry, support='square', backend='auto')
    bases:
    - projnet.Operator
    methods:
      __call__: (self, x)
      adjoint: (self, y)
      fbp: (self, y, window='ram-lak')
      filter: (self, y, window='ram-lak')
      norm: (self, device='cpu')
      precondition: (self, residual, step='plain')
      with_angles: (self, angles)
    attributes:
    - backend
    - geometry
    - image_shape
    - mask
    - measurement_shape
    - support
  projnet.operators.resolve_device:
    parameters: (name='auto')
  projnet.io.checkpoints.Checkpoint:
    parameters: (weights, settings, operator, stage, epoch, global_step, optimizer=None, progress=None)
    fields:
    - weights
    - settings
    - operator
    - stage
    - epoch
    - global_step
    - optimizer
    - progress
    methods:
      network: (self)
      projector: (self, precision='auto')
    attributes:
    - ensembles
    - epoch
    - global_step
    - operator
    - optimizer
    - progress
    - scanner
    - settings
    - settles
    - stage
    - weights
  projnet.io.checkpoints.checkpoint_path:
    parameters: (name)
  projnet.io.checkpoints.load_projector:
    same_as: projnet.load_projector
  projnet.io.checkpoints.read_checkpoint:
    parameters: (path)
  projnet.io.checkpoints.write_checkpoint:
    parameters: (checkpoint, *paths)
  projnet.io.checkpoints.write_weights:
    parameters: (checkpoint, path)
  projnet.seeding.generator:
    parameters: (*key)
