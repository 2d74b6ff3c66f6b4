exports:
  projnet:
  - MRI
  - Blur
  - ConeBeam
  - DivergenceError
  - FanBeam
  - InputError
  - Measurement
  - Operator
  - ParallelBeam
  - Problem
  - ProjnetError
  - Recipe
  - Reconstruction
  - add_problem
  - check_operator
  - load
  - load_projector
  - read_images
  - reconstruct
  - regressed_snr
  - rpgd
  - tv
  projnet.networks:
  - PRECISIONS
  - ComplexUNet
  - GuidedUNet
  - PaperUNet
  - Projector
  - ResidualUNet
  - SmallUNet
  - build_network
  - has_bfloat16
  - network_settings
  - uses_bfloat16
  projnet.operators:
  - FanBeam
  - Geometry
  - Operator
  - OperatorSettings
  - ParallelBeam
  - Tomography
  - check_operator
  - resolve_device
  projnet.training:
  - Augmentation
  - EnsembleData
  - Noise
  - ProjectorModule
  - Stages
  projnet.data.sources:
  - DataSettings
  - ImageSet
  - evenly_spaced
  - open_split
  projnet.io.checkpoints:
  - read_archive
  - write_archive
  - Checkpoint
  - checkpoint_path
  - load_projector
  - read_checkpoint
  - write_checkpoint
  - write_weights
names:
  projnet.MRI:
    parameters: (mask, maps=None)
    bases:
    - projnet.Operator
    methods:
      __call__: (self, x)
      adapted: (self, y, for_network)
      adjoint: (self, y)
      alternation: (self)
      coil_images: (self, x)
      combined: (self, coil_images)
      descent: (self, residual, step='plain', trust=None)
      dual_filter: (self)
      fbp: (self, y)
      hold_out: (self)
      noise_gain: (self, y)
      noise_spread: (self, y)
      norm: (self, device='cpu')
      picture: (self, x)
      precondition: (self, residual, step='plain')
      thinned: (self)
    attributes:
    - built_from
    - calibrates
    - damping
    - dtype
    - floor
    - image_shape
    - maps
    - margin
    - mask
    - measurement_shape
    - nonnegative
    - pixelated
    - problem_name
    - rays
    - sampled
    - section
  projnet.Blur:
    parameters: (shape, psf, stride=1, edges='mirror')
    bases:
    - projnet.Operator
    methods:
      __call__: (self, x)
      adapted: (self, y, for_network)
      adjoint: (self, y)
      alternation: (self)
      descent: (self, residual, step='plain', trust=None)
      dual_filter: (self)
      fbp: (self, y)
      hold_out: (self)
      noise_gain: (self, y)
      noise_spread: (self, y)
      norm: (self, device='cpu')
      picture: (self, x)
      precondition: (self, residual, step='plain')
      suited_to: (self, y, rule=Ellipsis)
      thinned: (self)
    attributes:
    - actual_psfs
    - built_from
    - calibrates
    - damping
    - dtype
    - edges
    - floor
    - image_shape
    - margin
    - mask
    - measurement_shape
    - nonnegative
    - pixelated
    - problem_name
    - psf
    - rays
    - section
    - settings
    - shape
    - stride
  projnet.ConeBeam:
    parameters: (size, views=None, detectors=None, *, source_to_axis, source_to_detector, slices=None, rows=None, center_row=None, row_pitch=None, tilt=0.0, shifts=None, **fan)
    bases:
    - projnet.Operator
    methods:
      __call__: (self, x)
      adapted: (self, y, for_network)
      adjoint: (self, y)
      alternation: (self)
      at_views: (self, views)
      descent: (self, residual, step='plain', trust=None)
      dual_filter: (self)
      fbp: (self, y, window='ram-lak')
      fbp_by_rows: (self, read, window='ram-lak')
      hold_out: (self)
      noise_gain: (self, y)
      noise_spread: (self, y)
      norm: (self, device='cpu')
      of: (geometry, section)
      part: (self, slices, rows)
      picture: (self, x)
      precondition: (self, residual, step='plain')
      split: (self, views)
      thinned: (self)
    attributes:
    - built_from
    - calibrates
    - dtype
    - floor
    - geometry
    - image_shape
    - margin
    - mask
    - measurement_shape
    - nonnegative
    - pixelated
    - problem_name
    - radius
    - rays
    - section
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
      adapted: (self, y, for_network)
      adjoint: (self, y)
      alternation: (self)
      descent: (self, residual, step='plain', trust=None)
      dual_filter: (self)
      fbp: (self, y, window='ram-lak')
      filter: (self, y, window='ram-lak')
      filter_views: (self, y, views, window)
      held_views: (self)
      hold_out: (self)
      noise_gain: (self, y)
      noise_spread: (self, y)
      norm: (self, device='cpu')
      picture: (self, x)
      precondition: (self, residual, step='plain')
      split: (self, views)
      thinned: (self)
      uses_astra: (self, device)
      widened: (self, joined, margin=0)
      with_angles: (self, angles)
    attributes:
    - backend
    - built_from
    - calibrates
    - dtype
    - floor
    - geometry
    - image_shape
    - margin
    - mask
    - measurement_shape
    - nonnegative
    - pixelated
    - problem_name
    - rays
    - section
    - support
  projnet.InputError:
    bases:
    - projnet.ProjnetError
    - builtins.ValueError
    - builtins.Exception
  projnet.Measurement:
    parameters: (name, operator, read, positions, leading, assumed=Ellipsis, record=Ellipsis, inputs=(), repeatable=False, pick=Ellipsis, left_out=None, extent=('', ''), example=None, present=Ellipsis,
      spacing=(1.0, 1.0), length_unit=None, files=Ellipsis, slabs=None, adjacent=False, memory=None)
    fields:
    - name
    - operator
    - read
    - positions
    - leading
    - assumed
    - record
    - inputs
    - repeatable
    - pick
    - left_out
    - extent
    - example
    - present
    - spacing
    - length_unit
    - files
    - slabs
    - adjacent
    - memory
    methods:
      close: (self)
      image_layout: (self)
      of: (y, H, name='The measurement')
      pick: (values)
      present: (values)
      typical: (self)
    attributes:
    - adjacent
    - assumed
    - data
    - example
    - extent
    - files
    - inputs
    - leading
    - left_out
    - length_unit
    - memory
    - name
    - operator
    - positions
    - read
    - record
    - repeatable
    - slabs
    - spacing
  projnet.Operator:
    parameters: ()
    abstract:
    - __call__
    - adjoint
    methods:
      __call__: (self, x)
      adapted: (self, y, for_network)
      adjoint: (self, y)
      alternation: (self)
      descent: (self, residual, step='plain', trust=None)
      dual_filter: (self)
      fbp: (self, y)
      hold_out: (self)
      noise_gain: (self, y)
      noise_spread: (self, y)
      norm: (self, device='cpu')
      picture: (self, x)
      precondition: (self, residual, step='plain')
      thinned: (self)
    attributes:
    - built_from
    - calibrates
    - dtype
    - floor
    - image_shape
    - margin
    - mask
    - measurement_shape
    - nonnegative
    - pixelated
    - problem_name
    - rays
    - section
  projnet.ParallelBeam:
    parameters: (size, views=None, detectors=None, *, angles=None, arc=None, endpoint=False, center=None, pixel_size=1.0, detector_pitch=None, support='square', backend='auto')
    bases:
    - projnet.operators.Tomography
    - projnet.Operator
    methods:
      __call__: (self, x)
      adapted: (self, y, for_network)
      adjoint: (self, y)
      alternation: (self)
      descent: (self, residual, step='plain', trust=None)
      dual_filter: (self)
      fbp: (self, y, window='ram-lak')
      filter: (self, y, window='ram-lak')
      filter_views: (self, y, views, window)
      held_views: (self)
      hold_out: (self)
      noise_gain: (self, y)
      noise_spread: (self, y)
      norm: (self, device='cpu')
      picture: (self, x)
      precondition: (self, residual, step='plain')
      split: (self, views)
      thinned: (self)
      uses_astra: (self, device)
      widened: (self, joined, margin=0)
      with_angles: (self, angles)
    attributes:
    - backend
    - built_from
    - calibrates
    - dtype
    - floor
    - geometry
    - image_shape
    - margin
    - mask
    - measurement_shape
    - nonnegative
    - pixelated
    - problem_name
    - rays
    - section
    - support
  projnet.Problem:
    parameters: ()
    abstract:
    - operator
    - phantom
    - read
    - settings
    methods:
      cautions: (self, checkpoint, H, y)
      chart: (self, H)
      describe: (self, settings)
      images: (self, settings, split, size)
      invert: (self, y, H, window)
      operator: (self, keys, trained=None)
      phantom: (self, name, kind, size, settings)
      read: (self, source, operator, scan, trained)
      recognises: (self, path)
      record: (self, H)
      scene: (self, image, H, noise, rng)
      settings: (self, keys)
      settings_of: (self, H)
      simulate: (self, image, H, noise, rng)
      spacing: (self, H)
      vary: (self, H, wanted, rng)
    attributes:
    - attenuation
    - telling_keys
  projnet.ProjnetError:
    bases:
    - builtins.Exception
  projnet.Recipe:
    parameters: (gamma=2.0, turns=False, finish=False, guard=False, guided=False, own_operator=False, problem=None, passes=None, C=0.8, max_iterations=40, gamma_ramp=Ellipsis, views_per_pixel=0.087890625,
      finish_ramp=Ellipsis)
    fields:
    - gamma
    - turns
    - finish
    - guard
    - guided
    - own_operator
    - problem
    - passes
    - C
    - max_iterations
    - gamma_ramp
    - views_per_pixel
    - finish_ramp
    methods:
      finished: (self, x, y, H)
      guides: (self, H)
      step_sizes: (self, gamma, y, H)
    attributes:
    - C
    - finish
    - finish_ramp
    - gamma
    - gamma_ramp
    - guard
    - guided
    - max_iterations
    - own_operator
    - passes
    - problem
    - turns
    - views_per_pixel
  projnet.Reconstruction:
    parameters: (image, record, spacing, inputs, summary, page, error_map=None)
    fields:
    - image
    - record
    - spacing
    - inputs
    - summary
    - page
    - error_map
    methods:
      save: (self, path)
    attributes:
    - assumed
    - error_map
    - image
    - inputs
    - misfit
    - page
    - record
    - spacing
    - summary
  projnet.add_problem:
    parameters: (name, problem)
  projnet.check_operator:
    parameters: (H, device='cpu', tolerance=0.001)
  projnet.load:
    parameters: (input, operator=None, *, scan=None, checkpoint=None)
  projnet.load_projector:
    parameters: (path=None, *, device='cpu', precision='auto', network=None)
  projnet.read_images:
    parameters: (path)
  projnet.reconstruct:
    parameters: (input=None, operator=None, *, output=None, scan=None, rpgd=None, tv=None, fbp=None, projector=None, network=None, sinogram=None, **keys)
  projnet.regressed_snr:
    parameters: (estimate, truth, ndim=2)
  projnet.rpgd:
    parameters: (y, H, F, gamma=1.0, C=0.99, step='filtered', max_iterations=100, tol=0.0001, *, alpha=1.0, relax=True, turns='auto', finish='auto', guard='auto', sharpness=0.0, callback=None, x0=None,
      recipe=None)
    returns:
    - image
    - alphas
    - residuals
    - iterations
    - converged
    - stalled
    - restored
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
  projnet.networks.ComplexUNet:
    parameters: (widths, patch=2, blocks=1)
    bases:
    - projnet.networks.GuidedUNet
    - projnet.networks.SmallUNet
    - projnet.networks.ResidualUNet
    - torch.nn.Module
    methods:
      forward: (self, x)
      grow_from: (self, weights)
    attributes:
    - channels
    - patch
    - scale_equivariant
    - takes_complex
    - value_scale
  projnet.networks.GuidedUNet:
    parameters: (widths, patch=2, blocks=1)
    bases:
    - projnet.networks.SmallUNet
    - projnet.networks.ResidualUNet
    - torch.nn.Module
    methods:
      forward: (self, x)
      grow_from: (self, weights)
    attributes:
    - channels
    - patch
    - scale_equivariant
    - takes_complex
    - value_scale
  projnet.networks.PaperUNet:
    parameters: (widths, value_scale)
    bases:
    - projnet.networks.ResidualUNet
    - torch.nn.Module
    methods:
      forward: (self, x)
    attributes:
    - channels
    - patch
    - scale_equivariant
    - takes_complex
    - value_scale
  projnet.networks.Projector:
    parameters: (network, precision='auto', clamp=True, settles=False)
    bases:
    - torch.nn.Module
    methods:
      forward: (self, x)
      on_channels: (self, x)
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
    - channels
    - scale_equivariant
    - takes_complex
  projnet.networks.SmallUNet:
    parameters: (widths, patch=2, blocks=1)
    bases:
    - projnet.networks.ResidualUNet
    - torch.nn.Module
    methods:
      forward: (self, x)
    attributes:
    - channels
    - patch
    - scale_equivariant
    - takes_complex
    - value_scale
  projnet.networks.build_network:
    parameters: (settings)
  projnet.networks.has_bfloat16:
    parameters: (device)
  projnet.networks.network_settings:
    parameters: (network)
  projnet.networks.uses_bfloat16:
    parameters: (precision, device)
  projnet.operators.FanBeam:
    same_as: projnet.FanBeam
  projnet.operators.Geometry:
    parameters: (size, angles, detectors, center, pixel_size, detector_pitch, source_to_axis=None, source_to_detector=None, joined=False, margin=0)
    fields:
    - size
    - angles
    - detectors
    - center
    - pixel_size
    - detector_pitch
    - source_to_axis
    - source_to_detector
    - joined
    - margin
    methods:
      binned: (self, factor)
      cameras: (self)
      fan_angles: (self)
    attributes:
    - angles
    - arms
    - beam
    - center
    - detector_pitch
    - detectors
    - field_radius
    - joined
    - margin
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
      changed: (self, **keys)
      check_together: (self)
      completing: (self, typed)
      given: (self)
      identity: (self)
      of: (H)
      over: (self, other)
      parse: (keys)
    attributes:
    - arc
    - backend
    - beam
    - center
    - detector_pitch
    - detectors
    - endpoint
    - pixel_size
    - section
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
      adapted: (self, y, for_network)
      adjoint: (self, y)
      alternation: (self)
      descent: (self, residual, step='plain', trust=None)
      dual_filter: (self)
      fbp: (self, y, window='ram-lak')
      filter: (self, y, window='ram-lak')
      filter_views: (self, y, views, window)
      held_views: (self)
      hold_out: (self)
      noise_gain: (self, y)
      noise_spread: (self, y)
      norm: (self, device='cpu')
      picture: (self, x)
      precondition: (self, residual, step='plain')
      split: (self, views)
      thinned: (self)
      uses_astra: (self, device)
      widened: (self, joined, margin=0)
      with_angles: (self, angles)
    attributes:
    - backend
    - built_from
    - calibrates
    - dtype
    - floor
    - geometry
    - image_shape
    - margin
    - mask
    - measurement_shape
    - nonnegative
    - pixelated
    - problem_name
    - rays
    - section
    - support
  projnet.operators.check_operator:
    same_as: projnet.check_operator
  projnet.operators.resolve_device:
    parameters: (name='auto')
  projnet.training.Augmentation:
    parameters: (views=None, fan_share=0.0, source_distances=(1.2, 6), gaussian_share=0.0, snr_db=(33, 55), blurred_share=0.0, poisson_share=0.0, photons=(10000.0, 1000000.0), crosstalk_share=0.0, zoom_share=0.0,
      zoom=(0.4, 1.4), turns=False, spot_share=0.0, spots=(10, 120), crack_share=0.0, metal_share=0.0, hardening_share=0.0, hardening=(0.04, 0.4), scatter_share=0.0, wobble_share=0.0, stripe_share=0.0,
      views_per_pixel=None, arc_share=0.0, arcs=(95, 165), circle_share=0.0, jitter_share=None, thickness=None, sizes=None, detail=None, fine_share=0.0, emphasis=1.0, metal_weight=1.0, folder=None, phantom=None,
      mix=(), instrument=Ellipsis)
    fields:
    - views
    - fan_share
    - source_distances
    - gaussian_share
    - snr_db
    - blurred_share
    - poisson_share
    - photons
    - crosstalk_share
    - zoom_share
    - zoom
    - turns
    - spot_share
    - spots
    - crack_share
    - metal_share
    - hardening_share
    - hardening
    - scatter_share
    - wobble_share
    - stripe_share
    - views_per_pixel
    - arc_share
    - arcs
    - circle_share
    - jitter_share
    - thickness
    - sizes
    - detail
    - fine_share
    - emphasis
    - metal_weight
    - folder
    - phantom
    - mix
    - instrument
    methods:
      changed: (self, **keys)
      check_together: (self)
      draw: (self, image, H, noise, rng, fineness=1)
      draw_weighted: (self, image, H, noise, rng, fineness)
      given: (self)
      identity: (self)
      parse: (keys)
      parts: (self)
    attributes:
    - arc_share
    - arcs
    - blurred_share
    - circle_share
    - crack_share
    - crosstalk_share
    - detail
    - emphasis
    - fan_share
    - fine_share
    - folder
    - gaussian_share
    - hardening
    - hardening_share
    - instrument
    - jitter_share
    - live_keys
    - metal_share
    - metal_weight
    - mix
    - phantom
    - photons
    - poisson_share
    - scatter_share
    - section
    - sizes
    - snr_db
    - source_distances
    - spot_share
    - spots
    - stripe_share
    - thickness
    - turns
    - views
    - views_per_pixel
    - wobble_share
    - zoom
    - zoom_share
  projnet.training.EnsembleData:
    parameters: (train, val, H, noise=None, schedule=None, seed=0, variety=None)
    methods:
      follow: (self, schedule, progress)
      setup: (self, stage)
      train_dataloader: (self)
      val_dataloader: (self)
    attributes:
    - H
    - allow_zero_length_dataloader_with_multiple_devices
    - device
    - frozen
    - noise
    - prepare_data_per_node
    - progress
    - rank
    - ranks
    - schedule
    - seconds
    - seed
    - steps
    - train
    - trainer
    - val
    - variety
  projnet.training.Noise:
    parameters: (snr_db=None, photons=None, attenuation_scale=8.0, jitter_deg=0.05, jitter_probability=1.0, blur=0.0, thin_rays=0.0, hardening=0.0, stripes=0.0, scatter=0.0, wobble=0.0, crosstalk=0.0)
    fields:
    - snr_db
    - photons
    - attenuation_scale
    - jitter_deg
    - jitter_probability
    - blur
    - thin_rays
    - hardening
    - stripes
    - scatter
    - wobble
    - crosstalk
    methods:
      added_to: (self, exact, width, rng, detector_axes=1)
      changed: (self, **keys)
      check_together: (self)
      given: (self)
      identity: (self)
      parse: (keys)
    attributes:
    - attenuation_scale
    - blur
    - crosstalk
    - hardening
    - jitter_deg
    - jitter_probability
    - photons
    - scatter
    - section
    - snr_db
    - stripes
    - thin_rays
    - wobble
  projnet.training.ProjectorModule:
    parameters: (network, *, loss=None, optimizer=None, rpgd=False, precision=None)
    bases:
    - torch.nn.Module
    methods:
      checkpoint: (self)
      configure_callbacks: (self)
      configure_optimizers: (self)
      forward: (self, images)
      load_from_checkpoint: (checkpoint_path, map_location=None, *, network=None, **options)
      on_before_optimizer_step: (self, optimizer)
      on_load_checkpoint: (self, content)
      on_save_checkpoint: (self, content)
      on_validation_epoch_end: (self)
      projector: (self, precision='auto')
      save: (self, path)
      setup: (self, stage)
      solver: (self)
      training_step: (self, batch, index)
      validation_step: (self, batch, index)
    attributes:
    - allow_zero_length_dataloader_with_multiple_devices
    - data
    - network
    - optimizer_state
    - precision
    - prepare_data_per_node
    - progress
    - record
    - rpgd
    - validated
  projnet.training.Stages:
    parameters: (**schedule)
    methods:
      on_fit_start: (self, trainer, module)
      on_train_batch_end: (self, trainer, module, outputs, batch, index)
      on_train_batch_start: (self, trainer, module, batch, index)
      on_train_epoch_end: (self, trainer, module)
      on_train_epoch_start: (self, trainer, module)
      setup: (self, trainer, module, stage)
    attributes:
    - progress
  projnet.data.sources.DataSettings:
    parameters: (root=None, values='auto', group_by='auto', val_fraction=0.1, test_fraction=0.1, seed=0, train_limit=None, val_limit=None, test_limit=None, phantom_kind='body', train_phantoms=256, val_phantoms=8,
      test_phantoms=8, extra_phantoms=0, phantom_blur=0.0, phantom_haze=0.0)
    fields:
    - root
    - values
    - group_by
    - val_fraction
    - test_fraction
    - seed
    - train_limit
    - val_limit
    - test_limit
    - phantom_kind
    - train_phantoms
    - val_phantoms
    - test_phantoms
    - extra_phantoms
    - phantom_blur
    - phantom_haze
    methods:
      changed: (self, **keys)
      check_together: (self)
      given: (self)
      identity: (self)
      limit: (self, split)
      parse: (keys)
      phantoms: (self, split)
    attributes:
    - extra_phantoms
    - group_by
    - phantom_blur
    - phantom_haze
    - phantom_kind
    - root
    - section
    - seed
    - test_fraction
    - test_limit
    - test_phantoms
    - train_limit
    - train_phantoms
    - val_fraction
    - val_limit
    - val_phantoms
    - values
  projnet.data.sources.ImageSet:
    parameters: (items, size, draw=None)
    methods:
      at_size: (self, index, size)
      original: (self, index)
      phantom: (self, name, kind, size)
      stored: (self, index)
    attributes:
    - files
    - fingerprint
    - generated
    - names
    - size
  projnet.data.sources.evenly_spaced:
    parameters: (items, count)
  projnet.data.sources.open_split:
    parameters: (settings, split, size, H=None)
  projnet.io.checkpoints.read_archive:
    parameters: (path)
  projnet.io.checkpoints.write_archive:
    parameters: (content, *paths)
  projnet.io.checkpoints.Checkpoint:
    parameters: (weights, settings, operator, stage, epoch, global_step, optimizer=None, progress=None, own_network=None)
    fields:
    - weights
    - settings
    - operator
    - stage
    - epoch
    - global_step
    - optimizer
    - progress
    - own_network
    methods:
      arguments: (self, section)
      check_operator: (self, keys)
      names_class: (self, section)
      network: (self)
      projector: (self, precision='auto')
    attributes:
    - ensembles
    - epoch
    - global_step
    - operator
    - optimizer
    - own_network
    - problem
    - progress
    - recipe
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
    parameters: (path, network=None)
  projnet.io.checkpoints.write_checkpoint:
    parameters: (checkpoint, *paths)
  projnet.io.checkpoints.write_weights:
    parameters: (checkpoint, path)
  projnet.datasets.splits.DataSettings:
    same_as: projnet.data.sources.DataSettings
  projnet.models.recipe.Passes:
    parameters: (usual=10, most=40, missing=0.15, sparse=0.15, side=512, head_start=16, arc_head_start=100, head_start_weight=0.3, voxels=50000000, in_volume=(3, 18), settling=4, free_C=2.0, settling_C=0.6)
    fields:
    - usual
    - most
    - missing
    - sparse
    - side
    - head_start
    - arc_head_start
    - head_start_weight
    - voxels
    - in_volume
    - settling
    - free_C
    - settling_C
    methods:
      count: (self, H, device)
      factors: (self, count)
      tv_iterations: (self, H, device)
    attributes:
    - arc_head_start
    - free_C
    - head_start
    - head_start_weight
    - in_volume
    - missing
    - most
    - settling
    - settling_C
    - side
    - sparse
    - usual
    - voxels
  projnet.models.recipe.Recipe:
    same_as: projnet.Recipe
  projnet.operators.interface.Adapted:
    parameters: (operator, y, outward, inward)
    attributes:
    - inward
    - operator
    - outward
    - y
  projnet.operators.interface.Operator:
    same_as: projnet.Operator
  projnet.operators.interface.Part:
    parameters: (operator, pick)
    attributes:
    - operator
    - pick
  projnet.operators.linear.Linear:
    parameters: (*args, **kwargs)
    methods:
      backward: (ctx, gradient)
      forward: (ctx, x, apply, adjoint)
  projnet.problems.base.Chart:
    parameters: (title='Measurement', rows=Ellipsis, column=None, ends=('', ''), field=None)
    attributes:
    - column
    - ends
    - field
    - rows
    - title
  projnet.problems.base.Measurement:
    same_as: projnet.Measurement
  projnet.problems.base.Problem:
    same_as: projnet.Problem
  projnet.problems.base.Scene:
    parameters: (truth, H, y)
    methods:
      adapted: (self)
    attributes:
    - H
    - truth
    - y
  projnet.problems.base.Variation:
    parameters: (size, views, fan_share, arc, circle, instrument, source_distances)
    methods:
      refuse_views: (self)
    attributes:
    - arc
    - circle
    - fan_share
    - instrument
    - size
    - source_distances
    - views
  projnet.problems.blur.leaves.dead_leaves:
    parameters: (size, rng)
  projnet.problems.blur.psfs.drawn:
    parameters: (kind, width, stride, rng)
  projnet.problems.noise.Noise:
    same_as: projnet.training.Noise
  projnet.problems.table.add_problem:
    same_as: projnet.add_problem
  projnet.problems.table.problem_of:
    parameters: (operator)
  projnet.seeding.generator:
    parameters: (*key)
