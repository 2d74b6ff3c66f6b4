projnet-train:
  defaults:
    output_dir: null
    seed: 0
    resume: null
    init: null
    refuse_sinograms: true
    validation.rpgd: false
    validation.gamma: null
    validation.C: null
    validation.max_iterations: null
    operator.beam: null
    operator.size: null
    operator.views: null
    operator.detectors: null
    operator.arc: null
    operator.endpoint: null
    operator.center: null
    operator.pixel_size: null
    operator.detector_pitch: null
    operator.source_to_axis: null
    operator.source_to_detector: null
    operator.support: null
    operator.backend: null
    operator.slices: null
    operator.rows: null
    operator.row_pitch: null
    operator.center_row: null
    operator.tilt: null
    data.root: null
    data.values: auto
    data.group_by: auto
    data.val_fraction: 0.1
    data.test_fraction: 0.1
    data.seed: 0
    data.train_limit: null
    data.val_limit: null
    data.test_limit: null
    data.phantom_kind: body
    data.phantom_blur: 0.0
    data.phantom_haze: 0.0
    data.train_phantoms: 256
    data.val_phantoms: 8
    data.test_phantoms: 8
    data.extra_phantoms: 0
    noise.snr_db: null
    noise.blur: 0.0
    noise.photons: null
    noise.crosstalk: 0.0
    noise.attenuation_scale: 8.0
    noise.jitter_deg: 0.05
    noise.jitter_probability: 1.0
    noise.hardening: 0.0
    noise.scatter: 0.0
    noise.wobble: 0.0
    noise.stripes: 0.0
    noise.thin_rays: 0.0
    variety.views: null
    variety.fan_share: 0.0
    variety.source_distances:
    - 1.2
    - 6
    variety.gaussian_share: 0.0
    variety.snr_db:
    - 33
    - 55
    variety.blurred_share: 0.0
    variety.poisson_share: 0.0
    variety.photons:
    - 10000.0
    - 1000000.0
    variety.crosstalk_share: 0.0
    variety.zoom_share: 0.0
    variety.zoom:
    - 0.4
    - 1.4
    variety.turns: false
    variety.spot_share: 0.0
    variety.spots:
    - 10
    - 120
    variety.crack_share: 0.0
    variety.metal_share: 0.0
    variety.hardening_share: 0.0
    variety.hardening:
    - 0.04
    - 0.4
    variety.scatter_share: 0.0
    variety.wobble_share: 0.0
    variety.stripe_share: 0.0
    variety.views_per_pixel: null
    variety.arc_share: 0.0
    variety.arcs:
    - 95
    - 165
    variety.circle_share: 0.0
    variety.jitter_share: null
    variety.thickness: null
    variety.sizes: null
    variety.detail: null
    variety.fine_share: 0.0
    variety.emphasis: 1.0
    variety.metal_weight: 1.0
    variety.folder: null
    variety.phantom: null
    variety.mix: []
    network.name: small
    network.widths:
    - 32
    - 48
    - 64
    - 96
    network.patch: 2
    network.blocks: 1
    schedule.epochs:
    - 5
    - 2
    - 1
    schedule.ensembles:
    - - fbp
    - - fbp
      - dynamic
    - - identity
      - fbp
      - dynamic
    schedule.lr:
    - - 0.004
      - 2.0e-05
    - - 0.0013
      - 0.0006
    - - 0.0006
      - 5.0e-06
    schedule.decay: linear
    schedule.warmup_steps: 100
    schedule.optimizer: muon
    schedule.momentum: 0.9
    schedule.weight_decay: 0.02
    schedule.clip: 1.0
    schedule.loss: rmse
    schedule.clamp: false
    schedule.images: null
    schedule.averaging: 0
    schedule.run_lengths:
    - 4
    - 8
    - 12
    - 20
    - 36
    schedule.leap: 0
    schedule.batch_size: 4
    schedule.crop_size: 128
    schedule.crops: 8
    schedule.pool: 4
    schedule.flips: true
    schedule.head_start: 0.0
    trainer.accelerator: auto
    trainer.devices: 1
    trainer.num_nodes: 1
    trainer.precision: auto
    trainer.checkpoint_minutes: 3
    trainer.progress_bar: auto
    logger.name: csv
  options:
    operator=auto: {}
    operator=blur:
      operator.problem: blur
      operator.psf: null
      operator.sigma: null
      operator.stride: null
      operator.edges: null
      operator.beam: (absent)
      operator.views: (absent)
      operator.detectors: (absent)
      operator.arc: (absent)
      operator.endpoint: (absent)
      operator.center: (absent)
      operator.pixel_size: (absent)
      operator.detector_pitch: (absent)
      operator.source_to_axis: (absent)
      operator.source_to_detector: (absent)
      operator.support: (absent)
      operator.backend: (absent)
      operator.slices: (absent)
      operator.rows: (absent)
      operator.row_pitch: (absent)
      operator.center_row: (absent)
      operator.tilt: (absent)
    operator=cone:
      operator.beam: cone
    operator=fan:
      operator.beam: fan
    operator=mri:
      operator.problem: mri
      operator.sets: null
      operator.complex: false
      operator.mask: null
      operator.acceleration: null
      operator.center_lines: null
      operator.seed: null
      operator.coils: null
      operator.fold: null
      operator.beam: (absent)
      operator.views: (absent)
      operator.detectors: (absent)
      operator.arc: (absent)
      operator.endpoint: (absent)
      operator.center: (absent)
      operator.pixel_size: (absent)
      operator.detector_pitch: (absent)
      operator.source_to_axis: (absent)
      operator.source_to_detector: (absent)
      operator.support: (absent)
      operator.backend: (absent)
      operator.slices: (absent)
      operator.rows: (absent)
      operator.row_pitch: (absent)
      operator.center_row: (absent)
      operator.tilt: (absent)
    operator=parallel:
      operator.beam: parallel
    data=default: {}
    noise=default: {}
    variety=blur:
      variety.gaussian_share: 0.85
      variety.snr_db:
      - 19
      - 48
      variety.poisson_share: 0.15
      variety.photons:
      - 20
      - 10000.0
      variety.turns: true
      variety.instrument.psfs:
      - shake
      - shake
      - shake
      - shake
      - gaussian
      - gaussian
      - airy
      - disc
      variety.instrument.widths:
      - 0.8
      - 5
      variety.instrument.strides:
      - 1
      variety.instrument.mismeasured_share: 0.15
      variety.sizes:
      - 88
      - 128
      variety.mix:
      - share: 0.27
        phantom: body
        instrument:
          psfs:
          - shake
          widths:
          - 1.8
          - 5.5
          mismeasured_share: 0.2
        snr_db:
        - 21
        - 47
      - share: 0.08
        phantom: body
      - share: 0.19
        detail:
        - 1
        - 1.8
        sizes:
        - 80
        - 112
        gaussian_share: 0.55
        poisson_share: 0.45
        snr_db:
        - 14
        - 42
        instrument:
          psfs:
          - gaussian
          - gaussian
          - airy
          - shake
          widths:
          - 0.8
          - 3.5
          mismeasured_share: 0.05
      - share: 0.19
        phantom: body
        sizes:
        - 72
        - 96
        gaussian_share: 0.3
        snr_db:
        - 40
        - 60
        poisson_share: 0.0
        instrument:
          psfs:
          - bicubic
          strides:
          - 2
          mismeasured_share: 0.0
      - share: 0.14
        phantom: body
        sizes:
        - 96
        - 128
        gaussian_share: 0.3
        snr_db:
        - 40
        - 60
        poisson_share: 0.0
        instrument:
          psfs:
          - bicubic
          strides:
          - 3
          - 4
          - 4
          mismeasured_share: 0.0
      - share: 0.08
        phantom: body
        gaussian_share: 0.65
        snr_db:
        - 24
        - 55
        poisson_share: 0.1
        instrument:
          psfs:
          - gaussian
          - gaussian
          - gaussian
          - bicubic
          - shake
          widths:
          - 0.3
          - 1.0
          strides:
          - 2
          - 2
          - 3
          - 4
      - share: 0.05
        phantom: null
        gaussian_share: 0.65
        snr_db:
        - 24
        - 55
        poisson_share: 0.3
        instrument:
          psfs:
          - gaussian
          - gaussian
          - gaussian
          - bicubic
          - shake
          widths:
          - 0.3
          - 1.0
          strides:
          - 2
          - 2
          - 3
          - 4
        detail:
        - 1
        - 1.8
    variety=general:
      variety.views:
      - 28
      - 190
      variety.fan_share: 0.25
      variety.gaussian_share: 0.45
      variety.blurred_share: 0.25
      variety.poisson_share: 0.1
      variety.zoom_share: 0.35
      variety.turns: true
    variety=mri:
      variety.gaussian_share: 0.98
      variety.snr_db:
      - 15
      - 45
      variety.turns: true
      variety.spots:
      - 25
      - 200
      variety.instrument.acceleration:
      - 3
      - 11
      variety.instrument.center_lines:
      - 13
      - 26
      variety.instrument.coils:
      - 5
      - 12
      variety.instrument.single_share: 0.05
      variety.instrument.random_share: 0.17
      variety.instrument.poisson_share: 0.08
      variety.instrument.fold_share: 0.15
      variety.instrument.partial_share: 0.08
      variety.sizes:
      - 96
      - 168
      variety.mix:
      - share: 0.5
        zoom_share: 0.7
        zoom:
        - 0.95
        - 1.5
        spot_share: 0.2
      - share: 0.3
        detail:
        - 1.1
        - 1.8
        sizes:
        - 96
        - 144
        crack_share: 0.1
      - share: 0.06
        phantom: body
        fine_share: 0.7
        sizes:
        - 96
        - 144
      - share: 0.14
        phantom: lab
        fine_share: 0.9
        sizes:
        - 96
        - 144
    variety=none: {}
    variety=shipped:
      variety.views:
      - 28
      - 190
      variety.fan_share: 0.2
      variety.gaussian_share: 0.36
      variety.blurred_share: 0.25
      variety.poisson_share: 0.07
      variety.zoom_share: 0.25
      variety.turns: true
      variety.spot_share: 0.6
    variety=wide:
      variety.fan_share: 0.2
      variety.gaussian_share: 0.2
      variety.snr_db:
      - 24
      - 55
      variety.blurred_share: 0.4
      variety.poisson_share: 0.58
      variety.photons:
      - 300.0
      - 1000000.0
      variety.turns: true
      variety.spots:
      - 25
      - 200
      variety.views_per_pixel:
      - 0.06
      - 2.6
      variety.arc_share: 0.2
      variety.circle_share: 0.25
      variety.jitter_share: 0.15
      variety.thickness:
      - 1.5
      - 8
      variety.sizes:
      - 88
      - 224
      variety.fine_share: 0.72
      variety.mix:
      - share: 0.23
        folder: patients
        detail:
        - 1.5
        - 4
        sizes:
        - 104
        - 256
        spot_share: 0.5
        crack_share: 0.05
      - share: 0.11
        folder: limbs
        detail:
        - 0.5
        - 2
        spot_share: 0.3
        crack_share: 0.15
      - share: 0.1
        folder: materials
        detail:
        - 0.5
        - 4
        crack_share: 0.2
      - share: 0.22
        phantom: materials
        sizes:
        - 80
        - 192
        crack_share: 0.2
      - share: 0.11
        phantom: lab
        views_per_pixel:
        - 0.06
        - 1.0
        fine_share: 0.5
        spot_share: 0.4
        crack_share: 0.7
        circle_share: 0.5
        fan_share: 0.35
      - share: 0.065
        folder: patients
        sizes:
        - 512
        - 512
        views_per_pixel:
        - 0.06
        - 0.37
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.45
        snr_db:
        - 35
        - 50
        blurred_share: 0.1
        poisson_share: 0.08
        photons:
        - 10000.0
        - 1000000.0
        spot_share: 0.8
      - share: 0.165
        folder: patients
        sizes:
        - 144
        - 240
        views_per_pixel:
        - 0.06
        - 0.37
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.45
        snr_db:
        - 35
        - 50
        blurred_share: 0.1
        poisson_share: 0.08
        photons:
        - 10000.0
        - 1000000.0
        spot_share: 0.8
        detail:
        - 1
        - 1
    network=complex:
      network.name: complex
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
    network=guided:
      network.name: guided
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
    network=own:
      network.name: (absent)
      network.widths: (absent)
      network.patch: (absent)
      network.blocks: (absent)
    network=paper:
      network.name: paper
      network.widths:
      - 64
      - 128
      - 256
      - 512
      - 1024
      network.value_scale: 116.67
      network.patch: (absent)
      network.blocks: (absent)
    network=small: {}
    schedule=default: {}
    schedule=paper:
      schedule.epochs:
      - 71
      - 41
      - 11
      schedule.lr:
      - - 0.01
        - 0.001
      - - 0.001
        - 0.001
      - - 0.001
        - 0.001
      schedule.decay: log
      schedule.warmup_steps: 0
      schedule.optimizer: sgd
      schedule.momentum: 0.99
      schedule.weight_decay: 0.0
      schedule.clip: 0.01
      schedule.loss: sum
      schedule.batch_size: 2
      schedule.crop_size: null
      schedule.crops: 1
      schedule.pool: 1
    trainer=default: {}
    logger=csv: {}
    logger=tensorboard:
      logger._target_: lightning.pytorch.loggers.TensorBoardLogger
      logger.name: tensorboard
      logger.version: ''
      logger.default_hp_metric: false
    logger=wandb:
      logger.name: wandb
      logger.project: projnet
      logger.entity: null
      logger.group: null
      logger.run_name: null
      logger.tags: []
      logger.mode: auto
    experiment=adapt:
      init: shipped
      validation.rpgd: true
      data.val_limit: 2
      data.phantom_blur: 1.0
      data.phantom_haze: 0.6
      noise.thin_rays: 0.4
      variety.fan_share: 0.2
      variety.gaussian_share: 0.2
      variety.snr_db:
      - 24
      - 55
      variety.blurred_share: 0.4
      variety.poisson_share: 0.58
      variety.photons:
      - 300.0
      - 1000000.0
      variety.turns: true
      variety.spots:
      - 25
      - 200
      variety.views_per_pixel:
      - 0.06
      - 2.6
      variety.arc_share: 0.2
      variety.circle_share: 0.25
      variety.jitter_share: 0.15
      variety.thickness:
      - 1.5
      - 8
      variety.sizes:
      - 88
      - 224
      variety.fine_share: 0.72
      variety.mix:
      - share: 0.85
        detail:
        - 1
        - 3
        spot_share: 0.3
      - share: 0.15
        phantom: materials
        sizes:
        - 80
        - 192
      network.name: guided
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
      schedule.epochs:
      - 4
      schedule.ensembles:
      - - live
      schedule.lr:
      - - 0.0003
        - 0
      schedule.loss: log
      schedule.clamp: true
      schedule.images: 30
      schedule.averaging: 300
      schedule.batch_size: 3
      schedule.crops: 30
      schedule.pool: 8
      schedule.head_start: 0.8
    experiment=blur:
      init: ct
      passes.usual: 12
      passes.most: 12
      operator.problem: blur
      operator.psf: null
      operator.sigma: null
      operator.stride: null
      operator.edges: null
      data.val_limit: 3
      variety.gaussian_share: 0.85
      variety.snr_db:
      - 19
      - 48
      variety.poisson_share: 0.15
      variety.photons:
      - 20
      - 10000.0
      variety.turns: true
      variety.instrument.psfs:
      - shake
      - shake
      - shake
      - shake
      - gaussian
      - gaussian
      - airy
      - disc
      variety.instrument.widths:
      - 0.8
      - 5
      variety.instrument.strides:
      - 1
      variety.instrument.mismeasured_share: 0.15
      variety.sizes:
      - 88
      - 128
      variety.mix:
      - share: 0.27
        phantom: body
        instrument:
          psfs:
          - shake
          widths:
          - 1.8
          - 5.5
          mismeasured_share: 0.2
        snr_db:
        - 21
        - 47
      - share: 0.08
        phantom: body
      - share: 0.19
        detail:
        - 1
        - 1.8
        sizes:
        - 80
        - 112
        gaussian_share: 0.55
        poisson_share: 0.45
        snr_db:
        - 14
        - 42
        instrument:
          psfs:
          - gaussian
          - gaussian
          - airy
          - shake
          widths:
          - 0.8
          - 3.5
          mismeasured_share: 0.05
      - share: 0.19
        phantom: body
        sizes:
        - 72
        - 96
        gaussian_share: 0.3
        snr_db:
        - 40
        - 60
        poisson_share: 0.0
        instrument:
          psfs:
          - bicubic
          strides:
          - 2
          mismeasured_share: 0.0
      - share: 0.14
        phantom: body
        sizes:
        - 96
        - 128
        gaussian_share: 0.3
        snr_db:
        - 40
        - 60
        poisson_share: 0.0
        instrument:
          psfs:
          - bicubic
          strides:
          - 3
          - 4
          - 4
          mismeasured_share: 0.0
      - share: 0.08
        phantom: body
        gaussian_share: 0.65
        snr_db:
        - 24
        - 55
        poisson_share: 0.1
        instrument:
          psfs:
          - gaussian
          - gaussian
          - gaussian
          - bicubic
          - shake
          widths:
          - 0.3
          - 1.0
          strides:
          - 2
          - 2
          - 3
          - 4
      - share: 0.05
        phantom: null
        gaussian_share: 0.65
        snr_db:
        - 24
        - 55
        poisson_share: 0.3
        instrument:
          psfs:
          - gaussian
          - gaussian
          - gaussian
          - bicubic
          - shake
          widths:
          - 0.3
          - 1.0
          strides:
          - 2
          - 2
          - 3
          - 4
        detail:
        - 1
        - 1.8
      network.name: guided
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
      schedule.epochs:
      - 8
      schedule.ensembles:
      - - live
      schedule.lr:
      - - 0.0012
        - 0
      schedule.warmup_steps: 40
      schedule.loss: log
      schedule.images: 64
      schedule.crops: 32
      schedule.pool: 12
      operator.beam: (absent)
      operator.views: (absent)
      operator.detectors: (absent)
      operator.arc: (absent)
      operator.endpoint: (absent)
      operator.center: (absent)
      operator.pixel_size: (absent)
      operator.detector_pitch: (absent)
      operator.source_to_axis: (absent)
      operator.source_to_detector: (absent)
      operator.support: (absent)
      operator.backend: (absent)
      operator.slices: (absent)
      operator.rows: (absent)
      operator.row_pitch: (absent)
      operator.center_row: (absent)
      operator.tilt: (absent)
    experiment=blur_camera:
      seed: 1
      init: shipped
      passes.usual: 12
      passes.most: 12
      operator.problem: blur
      operator.psf: null
      operator.sigma: null
      operator.stride: null
      operator.edges: null
      data.val_limit: 3
      variety.gaussian_share: 0.85
      variety.snr_db:
      - 19
      - 48
      variety.blurred_share: 0.12
      variety.poisson_share: 0.15
      variety.photons:
      - 20
      - 10000.0
      variety.turns: true
      variety.instrument.psfs:
      - shake
      - shake
      - shake
      - shake
      - gaussian
      - gaussian
      - airy
      - disc
      variety.instrument.widths:
      - 0.8
      - 5
      variety.instrument.strides:
      - 1
      variety.instrument.mismeasured_share: 0.15
      variety.sizes:
      - 88
      - 128
      variety.mix:
      - share: 0.16
        phantom: body
        instrument:
          psfs:
          - shake
          widths:
          - 1.8
          - 5.5
          mismeasured_share: 0.1
        snr_db:
        - 21
        - 42
      - share: 0.22
        phantom: body
        gaussian_share: 1.0
        poisson_share: 0.0
        snr_db:
        - 36
        - 48
        blurred_share: 0.7
        instrument:
          psfs:
          - shake
          - shake
          - shake
          - shake
          - disc
          - gaussian
          widths:
          - 1.3
          - 5.5
          mismeasured_share: 0.8
      - share: 0.03
        phantom: null
        gaussian_share: 1.0
        poisson_share: 0.0
        snr_db:
        - 36
        - 48
        blurred_share: 0.7
        instrument:
          psfs:
          - shake
          - shake
          - shake
          - shake
          - disc
          - gaussian
          widths:
          - 1.3
          - 5.5
          mismeasured_share: 0.8
        detail:
        - 1
        - 1.8
      - share: 0.03
        phantom: body
      - share: 0.17
        detail:
        - 1
        - 1.8
        sizes:
        - 80
        - 112
        gaussian_share: 0.55
        poisson_share: 0.45
        snr_db:
        - 14
        - 42
        instrument:
          psfs:
          - gaussian
          - gaussian
          - airy
          - shake
          widths:
          - 0.8
          - 3.5
          mismeasured_share: 0.05
      - share: 0.19
        phantom: body
        sizes:
        - 72
        - 96
        gaussian_share: 0.3
        snr_db:
        - 40
        - 60
        poisson_share: 0.0
        instrument:
          psfs:
          - bicubic
          strides:
          - 2
          mismeasured_share: 0.0
      - share: 0.1
        phantom: body
        sizes:
        - 96
        - 128
        gaussian_share: 0.3
        snr_db:
        - 40
        - 60
        poisson_share: 0.0
        instrument:
          psfs:
          - bicubic
          strides:
          - 3
          - 4
          - 4
          mismeasured_share: 0.0
      - share: 0.06
        phantom: body
        gaussian_share: 0.65
        snr_db:
        - 24
        - 55
        poisson_share: 0.1
        instrument:
          psfs:
          - gaussian
          - gaussian
          - gaussian
          - bicubic
          - shake
          widths:
          - 0.3
          - 1.0
          strides:
          - 2
          - 2
          - 3
          - 4
      - share: 0.04
        phantom: null
        gaussian_share: 0.65
        snr_db:
        - 24
        - 55
        poisson_share: 0.3
        instrument:
          psfs:
          - gaussian
          - gaussian
          - gaussian
          - bicubic
          - shake
          widths:
          - 0.3
          - 1.0
          strides:
          - 2
          - 2
          - 3
          - 4
        detail:
        - 1
        - 1.8
      network.name: guided
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
      schedule.epochs:
      - 8
      schedule.ensembles:
      - - live
      schedule.lr:
      - - 0.0005
        - 0
      schedule.warmup_steps: 40
      schedule.loss: log
      schedule.images: 64
      schedule.crops: 32
      schedule.pool: 12
      operator.beam: (absent)
      operator.views: (absent)
      operator.detectors: (absent)
      operator.arc: (absent)
      operator.endpoint: (absent)
      operator.center: (absent)
      operator.pixel_size: (absent)
      operator.detector_pitch: (absent)
      operator.source_to_axis: (absent)
      operator.source_to_detector: (absent)
      operator.support: (absent)
      operator.backend: (absent)
      operator.slices: (absent)
      operator.rows: (absent)
      operator.row_pitch: (absent)
      operator.center_row: (absent)
      operator.tilt: (absent)
    experiment=demo:
      operator.size: 128
      operator.views: 20
      data.train_phantoms: 96
      data.val_phantoms: 4
      network.widths:
      - 32
      - 48
      - 64
      schedule.epochs:
      - 4
      - 2
      - 1
      schedule.crop_size: 64
    experiment=fbpconv:
      data.val_limit: 2
      data.phantom_kind: lab
      data.phantom_blur: 0.7
      data.phantom_haze: 0.75
      data.extra_phantoms: 80
      variety.views:
      - 28
      - 190
      variety.fan_share: 0.2
      variety.gaussian_share: 0.36
      variety.blurred_share: 0.25
      variety.poisson_share: 0.07
      variety.zoom_share: 0.25
      variety.zoom:
      - 0.7
      - 1.4
      variety.turns: true
      variety.spot_share: 0.6
      schedule.epochs:
      - 140
      schedule.ensembles:
      - - fbp
      schedule.lr:
      - - 0.0015
        - 1.0e-05
      schedule.loss: log
      schedule.clamp: true
      schedule.images: 32
      schedule.averaging: 500
      schedule.run_lengths:
      - 1
      schedule.leap: 12
      schedule.crop_size: 192
      schedule.crops:
      - 12
      schedule.pool: 8
    experiment=finetune:
      init: shipped
      data.val_limit: 2
      data.phantom_kind: lab
      data.phantom_blur: 0.7
      data.phantom_haze: 0.75
      variety.views:
      - 28
      - 190
      variety.fan_share: 0.25
      variety.gaussian_share: 0.45
      variety.blurred_share: 0.25
      variety.poisson_share: 0.1
      variety.zoom_share: 0.35
      variety.turns: true
      variety.spot_share: 0.6
      schedule.epochs:
      - 12
      schedule.ensembles:
      - - trajectory
      schedule.lr:
      - - 0.0003
        - 5.0e-06
      schedule.clamp: true
      schedule.images: 16
      schedule.averaging: 200
      schedule.run_lengths:
      - 8
      - 24
      - 40
      - 64
      schedule.leap: 12
      schedule.crops: 48
    experiment=general:
      data.val_limit: 2
      data.phantom_kind: lab
      data.extra_phantoms: 120
      variety.views:
      - 28
      - 190
      variety.fan_share: 0.25
      variety.gaussian_share: 0.45
      variety.blurred_share: 0.25
      variety.poisson_share: 0.1
      variety.zoom_share: 0.35
      variety.turns: true
      schedule.epochs:
      - 6
      - 39
      - 22
      schedule.ensembles:
      - - identity
        - fbp
        - fbp
        - dynamic
      - - trajectory
      - - trajectory
      schedule.lr:
      - - 0.001
        - 0.0008
      - - 0.0008
        - 0.000316
      - - 0.000316
        - 5.0e-06
      schedule.images: 16
      schedule.averaging: 200
      schedule.run_lengths:
      - - 1
      - - 4
        - 8
        - 12
        - 20
        - 36
      - - 8
        - 24
        - 40
        - 64
      schedule.crops:
      - 8
      - 48
      - 40
    experiment=helsinki:
      init: shipped
      passes.arc_head_start: 0
      operator.size: 140
      operator.views: 121
      operator.detectors: 140
      operator.arc: 60
      operator.source_to_axis: 692
      operator.source_to_detector: 692
      operator.support: circle
      data.values:
      - 0
      - 255
      noise.jitter_deg: 0.1
      variety.views:
      - 45
      - 120
      variety.fan_share: 1.0
      variety.source_distances:
      - 4.9
      - 5.0
      variety.gaussian_share: 1.0
      variety.snr_db:
      - 42
      - 60
      variety.blurred_share: 0.5
      variety.turns: true
      variety.hardening_share: 0.8
      variety.hardening:
      - 0.01
      - 0.1
      variety.arc_share: 1.0
      variety.arcs:
      - 26
      - 88
      variety.circle_share: 1.0
      variety.detail:
      - 2
      - 2
      variety.fine_share: 1.0
      network.name: guided
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
      schedule.epochs:
      - 16
      schedule.ensembles:
      - - live
      schedule.lr:
      - - 0.0012
        - 0
      schedule.clamp: true
      schedule.images: 150
      schedule.averaging: 300
      schedule.batch_size: 3
      schedule.crops: 10
      schedule.pool: 24
    experiment=mri:
      init: ct
      passes.usual: 16
      passes.most: 16
      operator.problem: mri
      operator.sets: null
      operator.complex: false
      operator.mask: null
      operator.acceleration: null
      operator.center_lines: null
      operator.seed: null
      operator.size: 192
      operator.coils: null
      operator.fold: null
      data.val_limit: 3
      variety.gaussian_share: 0.98
      variety.snr_db:
      - 15
      - 45
      variety.turns: true
      variety.spots:
      - 25
      - 200
      variety.instrument.acceleration:
      - 3
      - 11
      variety.instrument.center_lines:
      - 13
      - 26
      variety.instrument.coils:
      - 5
      - 12
      variety.instrument.single_share: 0.05
      variety.instrument.random_share: 0.17
      variety.instrument.poisson_share: 0.08
      variety.instrument.fold_share: 0.15
      variety.instrument.partial_share: 0.08
      variety.sizes:
      - 96
      - 168
      variety.mix:
      - share: 0.5
        zoom_share: 0.7
        zoom:
        - 0.95
        - 1.5
        spot_share: 0.2
      - share: 0.3
        detail:
        - 1.1
        - 1.8
        sizes:
        - 96
        - 144
        crack_share: 0.1
      - share: 0.06
        phantom: body
        fine_share: 0.7
        sizes:
        - 96
        - 144
      - share: 0.14
        phantom: lab
        fine_share: 0.9
        sizes:
        - 96
        - 144
      network.name: complex
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
      schedule.epochs:
      - 6
      schedule.ensembles:
      - - live
      schedule.lr:
      - - 0.0012
        - 0
      schedule.warmup_steps: 40
      schedule.loss: log
      schedule.images: 150
      schedule.batch_size: 3
      schedule.crops: 10
      schedule.pool: 12
      operator.beam: (absent)
      operator.views: (absent)
      operator.detectors: (absent)
      operator.arc: (absent)
      operator.endpoint: (absent)
      operator.center: (absent)
      operator.pixel_size: (absent)
      operator.detector_pitch: (absent)
      operator.source_to_axis: (absent)
      operator.source_to_detector: (absent)
      operator.support: (absent)
      operator.backend: (absent)
      operator.slices: (absent)
      operator.rows: (absent)
      operator.row_pitch: (absent)
      operator.center_row: (absent)
      operator.tilt: (absent)
    experiment=paper_x16:
      operator.beam: parallel
      operator.size: 512
      operator.views: 45
      noise.jitter_probability: 0.0
      network.name: paper
      network.widths:
      - 64
      - 128
      - 256
      - 512
      - 1024
      network.value_scale: 116.67
      schedule.epochs:
      - 71
      - 41
      - 11
      schedule.lr:
      - - 0.01
        - 0.001
      - - 0.001
        - 0.001
      - - 0.001
        - 0.001
      schedule.decay: log
      schedule.warmup_steps: 0
      schedule.optimizer: sgd
      schedule.momentum: 0.99
      schedule.weight_decay: 0.0
      schedule.clip: 0.01
      schedule.loss: sum
      schedule.batch_size: 2
      schedule.crop_size: null
      schedule.crops: 1
      schedule.pool: 1
      network.patch: (absent)
      network.blocks: (absent)
    experiment=paper_x16_40db:
      init: required
      operator.beam: parallel
      operator.size: 512
      operator.views: 45
      noise.snr_db: 40
      noise.jitter_probability: 0.2
      network.name: paper
      network.widths:
      - 64
      - 128
      - 256
      - 512
      - 1024
      network.value_scale: 116.67
      schedule.epochs:
      - 32
      - 41
      - 11
      schedule.lr:
      - - 0.01
        - 0.001
      - - 0.001
        - 0.001
      - - 0.001
        - 0.001
      schedule.decay: log
      schedule.warmup_steps: 0
      schedule.optimizer: sgd
      schedule.momentum: 0.99
      schedule.weight_decay: 0.0
      schedule.clip: 0.01
      schedule.loss: sum
      schedule.batch_size: 2
      schedule.crop_size: null
      schedule.crops: 1
      schedule.pool: 1
      network.patch: (absent)
      network.blocks: (absent)
    experiment=paper_x5:
      operator.beam: parallel
      operator.size: 512
      operator.views: 144
      noise.jitter_probability: 0.0
      network.name: paper
      network.widths:
      - 64
      - 128
      - 256
      - 512
      - 1024
      network.value_scale: 116.67
      schedule.epochs:
      - 80
      - 49
      - 5
      schedule.lr:
      - - 0.01
        - 0.001
      - - 0.001
        - 0.001
      - - 0.001
        - 0.001
      schedule.decay: log
      schedule.warmup_steps: 0
      schedule.optimizer: sgd
      schedule.momentum: 0.99
      schedule.weight_decay: 0.0
      schedule.clip: 0.01
      schedule.loss: sum
      schedule.batch_size: 2
      schedule.crop_size: null
      schedule.crops: 1
      schedule.pool: 1
      network.patch: (absent)
      network.blocks: (absent)
    experiment=paper_x5_40db:
      init: required
      operator.beam: parallel
      operator.size: 512
      operator.views: 144
      noise.snr_db: 40
      noise.jitter_probability: 0.2
      network.name: paper
      network.widths:
      - 64
      - 128
      - 256
      - 512
      - 1024
      network.value_scale: 116.67
      schedule.epochs:
      - 35
      - 49
      - 5
      schedule.lr:
      - - 0.01
        - 0.001
      - - 0.001
        - 0.001
      - - 0.001
        - 0.001
      schedule.decay: log
      schedule.warmup_steps: 0
      schedule.optimizer: sgd
      schedule.momentum: 0.99
      schedule.weight_decay: 0.0
      schedule.clip: 0.01
      schedule.loss: sum
      schedule.batch_size: 2
      schedule.crop_size: null
      schedule.crops: 1
      schedule.pool: 1
      network.patch: (absent)
      network.blocks: (absent)
    experiment=shipped:
      data.val_limit: 2
      data.phantom_kind: lab
      data.phantom_blur: 0.7
      data.phantom_haze: 0.75
      data.extra_phantoms: 80
      variety.views:
      - 28
      - 190
      variety.fan_share: 0.2
      variety.gaussian_share: 0.36
      variety.blurred_share: 0.25
      variety.poisson_share: 0.07
      variety.zoom_share: 0.25
      variety.zoom:
      - 0.7
      - 1.4
      variety.turns: true
      variety.spot_share: 0.6
      schedule.epochs:
      - 30
      - 34
      schedule.ensembles:
      - - trajectory
      - - trajectory
      schedule.lr:
      - - 0.0004
        - 0.0003
      - - 0.0003
        - 5.0e-06
      schedule.loss: log
      schedule.clamp: true
      schedule.images: 8
      schedule.averaging: 500
      schedule.run_lengths:
      - - 12
        - 20
        - 28
        - 36
        - 44
      - - 20
        - 28
        - 36
        - 44
        - 52
      schedule.leap: 12
      schedule.crops:
      - 80
      - 64
      schedule.pool: 8
    experiment=small_x16:
      operator.views: 45
    experiment=small_x16_40db:
      init: required
      operator.views: 45
      noise.snr_db: 40
      noise.jitter_probability: 0.2
      schedule.epochs:
      - 3
      - 2
      - 1
      schedule.lr:
      - - 0.002
        - 2.0e-05
      - - 0.0013
        - 0.0006
      - - 0.0006
        - 5.0e-06
      schedule.loss:
      - rmse
      - rmse
      - mse
      schedule.images: 192
    experiment=small_x5:
      operator.views: 144
      schedule.images: 240
    experiment=small_x5_40db:
      init: required
      operator.views: 144
      noise.snr_db: 40
      noise.jitter_probability: 0.2
      schedule.epochs:
      - 3
      - 2
      - 1
      schedule.lr:
      - - 0.002
        - 2.0e-05
      - - 0.0013
        - 0.0006
      - - 0.0006
        - 5.0e-06
      schedule.loss:
      - rmse
      - rmse
      - mse
      schedule.images: 192
    experiment=wide:
      init: clinical
      data.values: attenuation
      data.val_limit: 2
      data.phantom_blur: 1.0
      data.phantom_haze: 0.6
      noise.thin_rays: 0.4
      variety.fan_share: 0.2
      variety.gaussian_share: 0.2
      variety.snr_db:
      - 24
      - 55
      variety.blurred_share: 0.4
      variety.poisson_share: 0.58
      variety.photons:
      - 300.0
      - 1000000.0
      variety.turns: true
      variety.spots:
      - 25
      - 200
      variety.views_per_pixel:
      - 0.06
      - 2.6
      variety.arc_share: 0.2
      variety.circle_share: 0.25
      variety.jitter_share: 0.15
      variety.thickness:
      - 1.5
      - 8
      variety.sizes:
      - 88
      - 224
      variety.fine_share: 0.72
      variety.mix:
      - share: 0.23
        folder: patients
        detail:
        - 1.5
        - 4
        sizes:
        - 104
        - 256
        spot_share: 0.5
        crack_share: 0.05
      - share: 0.11
        folder: limbs
        detail:
        - 0.5
        - 2
        spot_share: 0.3
        crack_share: 0.15
      - share: 0.1
        folder: materials
        detail:
        - 0.5
        - 4
        crack_share: 0.2
      - share: 0.22
        phantom: materials
        sizes:
        - 80
        - 192
        crack_share: 0.2
      - share: 0.11
        phantom: lab
        views_per_pixel:
        - 0.06
        - 1.0
        fine_share: 0.5
        spot_share: 0.4
        crack_share: 0.7
        circle_share: 0.5
        fan_share: 0.35
      - share: 0.065
        folder: patients
        sizes:
        - 512
        - 512
        views_per_pixel:
        - 0.06
        - 0.37
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.45
        snr_db:
        - 35
        - 50
        blurred_share: 0.1
        poisson_share: 0.08
        photons:
        - 10000.0
        - 1000000.0
        spot_share: 0.8
      - share: 0.165
        folder: patients
        sizes:
        - 144
        - 240
        views_per_pixel:
        - 0.06
        - 0.37
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.45
        snr_db:
        - 35
        - 50
        blurred_share: 0.1
        poisson_share: 0.08
        photons:
        - 10000.0
        - 1000000.0
        spot_share: 0.8
        detail:
        - 1
        - 1
      network.name: guided
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
      schedule.epochs:
      - 4
      - 11
      schedule.ensembles:
      - - live
      - - live
      schedule.lr:
      - - 0.0007
        - 0.0007
      - - 0.0006
        - 0.0003724
      schedule.loss: log
      schedule.clamp: true
      schedule.images: 150
      schedule.averaging: 300
      schedule.batch_size: 3
      schedule.crops: 10
      schedule.pool: 14
    experiment=wide_detail:
      seed: 2
      init: clinical
      data.values: attenuation
      data.val_limit: 2
      data.phantom_blur: 1.0
      data.phantom_haze: 0.6
      noise.thin_rays: 0.4
      variety.fan_share: 0.2
      variety.gaussian_share: 0.2
      variety.snr_db:
      - 24
      - 55
      variety.blurred_share: 0.4
      variety.poisson_share: 0.58
      variety.photons:
      - 300.0
      - 1000000.0
      variety.crosstalk_share: 0.15
      variety.turns: true
      variety.spots:
      - 25
      - 200
      variety.views_per_pixel:
      - 0.06
      - 2.6
      variety.arc_share: 0.25
      variety.circle_share: 0.25
      variety.jitter_share: 0.15
      variety.thickness:
      - 1.5
      - 8
      variety.sizes:
      - 88
      - 224
      variety.fine_share: 0.72
      variety.emphasis: 2
      variety.metal_weight: 0.25
      variety.mix:
      - share: 0.13
        folder: patients
        detail:
        - 1.5
        - 4
        sizes:
        - 104
        - 256
        spot_share: 0.5
        crack_share: 0.05
      - share: 0.08
        folder: limbs
        detail:
        - 0.5
        - 2
        spot_share: 0.3
        crack_share: 0.15
        metal_share: 0.08
      - share: 0.09
        folder: materials
        detail:
        - 0.5
        - 4
        crack_share: 0.2
        metal_share: 0.08
        stripe_share: 0.1
        wobble_share: 0.1
      - share: 0.08
        folder: patients
        detail:
        - 1.5
        - 4
        sizes:
        - 104
        - 208
        views_per_pixel:
        - 0.5
        - 2.6
        arc_share: 0.0
        gaussian_share: 0.0
        poisson_share: 1.0
        photons:
        - 300.0
        - 200000.0
        spot_share: 0.5
      - share: 0.05
        folder: limbs
        detail:
        - 0.5
        - 2
        sizes:
        - 104
        - 208
        views_per_pixel:
        - 0.5
        - 2.6
        arc_share: 0.0
        gaussian_share: 0.0
        poisson_share: 1.0
        photons:
        - 300.0
        - 200000.0
        spot_share: 0.3
      - share: 0.05
        folder: materials
        detail:
        - 0.5
        - 4
        sizes:
        - 104
        - 208
        views_per_pixel:
        - 0.5
        - 2.6
        arc_share: 0.0
        gaussian_share: 0.0
        poisson_share: 1.0
        photons:
        - 300.0
        - 200000.0
        spot_share: 0.0
      - share: 0.02
        folder: null
        detail:
        - 1.5
        - 4
        sizes:
        - 80
        - 160
        views_per_pixel:
        - 0.5
        - 2.6
        arc_share: 0.0
        gaussian_share: 0.0
        poisson_share: 1.0
        photons:
        - 300.0
        - 10000.0
        spot_share: 0.5
        phantom: materials
      - share: 0.115
        phantom: materials
        sizes:
        - 80
        - 192
        crack_share: 0.2
      - share: 0.5
        phantom: composites
        sizes:
        - 72
        - 144
        views_per_pixel:
        - 0.35
        - 2.6
        arc_share: 0.05
        fine_share: 1.0
        snr_db:
        - 32
        - 55
        photons:
        - 2000.0
        - 300000.0
        gaussian_share: 0.25
        poisson_share: 0.68
      - share: 0.18
        phantom: machined
        sizes:
        - 72
        - 176
        views_per_pixel:
        - 0.1
        - 2.6
        fine_share: 0.55
        snr_db:
        - 30
        - 60
        photons:
        - 1000.0
        - 1000000.0
      - share: 0.09
        phantom: lab
        views_per_pixel:
        - 0.06
        - 1.0
        fine_share: 0.7
        spot_share: 0.4
        crack_share: 0.6
        circle_share: 0.5
        fan_share: 0.35
        hardening_share: 0.35
        stripe_share: 0.3
        wobble_share: 0.3
        crosstalk_share: 0.4
      - share: 0.32
        phantom: lab
        views_per_pixel:
        - 0.1
        - 0.4
        fine_share: 0.25
        spot_share: 0.2
        crack_share: 1.0
        circle_share: 0.5
        fan_share: 0.35
        hardening_share: 0.0
        stripe_share: 0.0
        wobble_share: 0.0
        crosstalk_share: 0.4
        sizes:
        - 96
        - 224
        arc_share: 0.0
        snr_db:
        - 45
        - 70
        poisson_share: 0.2
        photons:
        - 100000.0
        - 1000000.0
        emphasis: 7
      - share: 0.3
        phantom: lab
        views_per_pixel:
        - 0.06
        - 0.25
        fine_share: 0.5
        spot_share: 0.1
        crack_share: 0.1
        circle_share: 0.5
        fan_share: 0.35
        hardening_share: 0.55
        stripe_share: 0.5
        wobble_share: 0.7
        crosstalk_share: 0.4
        sizes:
        - 144
        - 288
        arc_share: 0.4
        arcs:
        - 340
        - 360
        metal_share: 1.0
        hardening:
        - 0.1
        - 0.45
        scatter_share: 0.55
        gaussian_share: 0.25
        snr_db:
        - 32
        - 52
        poisson_share: 0.68
        photons:
        - 2000.0
        - 300000.0
        thickness:
        - 2
        - 6
      - share: 0.03
        folder: patients
        sizes:
        - 512
        - 512
        views_per_pixel:
        - 0.06
        - 0.37
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.1
        snr_db:
        - 46
        - 60
        blurred_share: 0.1
        poisson_share: 0.1
        photons:
        - 100000.0
        - 1000000.0
        spot_share: 0.6
        emphasis: 1.5
      - share: 0.1
        folder: patients
        sizes:
        - 144
        - 240
        views_per_pixel:
        - 0.06
        - 0.37
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.1
        snr_db:
        - 46
        - 60
        blurred_share: 0.1
        poisson_share: 0.1
        photons:
        - 100000.0
        - 1000000.0
        spot_share: 0.6
        emphasis: 1.5
        detail:
        - 1
        - 1
      - share: 0.02
        folder: patients
        sizes:
        - 512
        - 512
        views_per_pixel:
        - 0.17
        - 0.4
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.88
        snr_db:
        - 36
        - 46
        blurred_share: 0.1
        poisson_share: 0.12
        photons:
        - 10000.0
        - 100000.0
        spot_share: 0.6
        emphasis: 1.5
      - share: 0.06
        folder: patients
        sizes:
        - 144
        - 240
        views_per_pixel:
        - 0.17
        - 0.4
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.88
        snr_db:
        - 32
        - 43
        blurred_share: 0.1
        poisson_share: 0.12
        photons:
        - 10000.0
        - 100000.0
        spot_share: 0.6
        emphasis: 1.5
        detail:
        - 1
        - 1
      - share: 0.03
        folder: patients
        sizes:
        - 512
        - 512
        views_per_pixel:
        - 0.06
        - 0.14
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.88
        snr_db:
        - 36
        - 46
        blurred_share: 0.1
        poisson_share: 0.12
        photons:
        - 10000.0
        - 100000.0
        spot_share: 1.0
        emphasis: 6
      - share: 0.08
        folder: patients
        sizes:
        - 144
        - 240
        views_per_pixel:
        - 0.06
        - 0.14
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.88
        snr_db:
        - 32
        - 43
        blurred_share: 0.1
        poisson_share: 0.12
        photons:
        - 10000.0
        - 100000.0
        spot_share: 1.0
        emphasis: 6
        detail:
        - 1
        - 1
      network.name: guided
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
      schedule.epochs:
      - 66
      schedule.ensembles:
      - - live
      schedule.lr:
      - - 0.0006
        - 0
      schedule.loss: log
      schedule.clamp: true
      schedule.images: 150
      schedule.averaging: 300
      schedule.crops: 10
      schedule.pool: 14
      schedule.head_start: 0.8
    experiment=wide_end:
      seed: 1
      init: clinical
      data.values: attenuation
      data.val_limit: 2
      data.phantom_blur: 1.0
      data.phantom_haze: 0.6
      noise.thin_rays: 0.4
      variety.fan_share: 0.2
      variety.gaussian_share: 0.2
      variety.snr_db:
      - 24
      - 55
      variety.blurred_share: 0.4
      variety.poisson_share: 0.58
      variety.photons:
      - 300.0
      - 1000000.0
      variety.turns: true
      variety.spots:
      - 25
      - 200
      variety.views_per_pixel:
      - 0.06
      - 2.6
      variety.arc_share: 0.2
      variety.circle_share: 0.25
      variety.jitter_share: 0.15
      variety.thickness:
      - 1.5
      - 8
      variety.sizes:
      - 88
      - 224
      variety.fine_share: 0.72
      variety.mix:
      - share: 0.15
        folder: patients
        detail:
        - 1.5
        - 4
        sizes:
        - 104
        - 256
        spot_share: 0.5
        crack_share: 0.05
      - share: 0.09
        folder: limbs
        detail:
        - 0.5
        - 2
        spot_share: 0.3
        crack_share: 0.15
      - share: 0.1
        folder: materials
        detail:
        - 0.5
        - 4
        crack_share: 0.2
      - share: 0.03
        folder: patients
        detail:
        - 1.5
        - 4
        sizes:
        - 104
        - 208
        views_per_pixel:
        - 0.5
        - 2.6
        arc_share: 0.0
        gaussian_share: 0.0
        poisson_share: 1.0
        photons:
        - 300.0
        - 10000.0
        spot_share: 0.5
      - share: 0.02
        folder: null
        detail:
        - 1.5
        - 4
        sizes:
        - 80
        - 160
        views_per_pixel:
        - 0.5
        - 2.6
        arc_share: 0.0
        gaussian_share: 0.0
        poisson_share: 1.0
        photons:
        - 300.0
        - 10000.0
        spot_share: 0.5
        phantom: materials
      - share: 0.14
        phantom: materials
        sizes:
        - 80
        - 192
        crack_share: 0.2
      - share: 0.16
        phantom: composites
        sizes:
        - 72
        - 144
        views_per_pixel:
        - 0.35
        - 2.6
        arc_share: 0.05
        fine_share: 1.0
        snr_db:
        - 32
        - 55
        photons:
        - 2000.0
        - 300000.0
        gaussian_share: 0.25
        poisson_share: 0.68
      - share: 0.1
        phantom: lab
        views_per_pixel:
        - 0.06
        - 1.0
        fine_share: 0.5
        spot_share: 0.4
        crack_share: 0.7
        circle_share: 0.5
        fan_share: 0.35
      - share: 0.06
        folder: patients
        sizes:
        - 512
        - 512
        views_per_pixel:
        - 0.06
        - 0.37
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.5
        snr_db:
        - 35
        - 48
        blurred_share: 0.1
        poisson_share: 0.08
        photons:
        - 10000.0
        - 1000000.0
        spot_share: 0.8
      - share: 0.15
        folder: patients
        sizes:
        - 144
        - 240
        views_per_pixel:
        - 0.06
        - 0.37
        arc_share: 0.0
        fan_share: 0.1
        circle_share: 0.1
        jitter_share: 0.85
        fine_share: 0.1
        gaussian_share: 0.5
        snr_db:
        - 35
        - 48
        blurred_share: 0.1
        poisson_share: 0.08
        photons:
        - 10000.0
        - 1000000.0
        spot_share: 0.8
        detail:
        - 1
        - 1
      network.name: guided
      network.widths:
      - 32
      - 48
      - 64
      - 96
      - 128
      schedule.epochs:
      - 17
      schedule.ensembles:
      - - live
      schedule.lr:
      - - 0.0004
        - 0
      schedule.loss: log
      schedule.clamp: true
      schedule.images: 150
      schedule.averaging: 300
      schedule.batch_size: 3
      schedule.crops: 10
      schedule.pool: 14
    launcher=joblib:
      hydra.launcher._target_: hydra_plugins.hydra_joblib_launcher.joblib_launcher.JoblibLauncher
      hydra.launcher.n_jobs: 2
      hydra.launcher.batch_size: '1'
    launcher=local:
      hydra.launcher.timeout_min: 10080
      hydra.launcher.gpus_per_node: 0
      hydra.launcher._target_: hydra_plugins.hydra_submitit_launcher.submitit_launcher.LocalLauncher
    launcher=slurm:
      hydra.launcher.timeout_min: 240
      hydra.launcher.cpus_per_task: 8
      hydra.launcher.gpus_per_node: 1
      hydra.launcher.tasks_per_node: 1
      hydra.launcher.mem_gb: 32
      hydra.launcher.nodes: 1
      hydra.launcher._target_: hydra_plugins.hydra_submitit_launcher.submitit_launcher.SlurmLauncher
      hydra.launcher.partition: null
      hydra.launcher.account: null
      hydra.launcher.signal_delay_s: 120
      hydra.launcher.max_num_timeout: 20
      hydra.launcher.array_parallelism: 16
    callbacks=early_stopping:
      callbacks.stop._target_: lightning.pytorch.callbacks.EarlyStopping
      callbacks.stop.monitor: val_snr
      callbacks.stop.mode: max
      callbacks.stop.patience: 3
    optimizer=adam:
      optimizer._target_: torch.optim.Adam
      optimizer.lr: 0.0008
    loss=l1:
      loss._target_: torch.nn.L1Loss
projnet-reconstruct:
  defaults:
    operator.beam: null
    operator.size: null
    operator.views: null
    operator.detectors: null
    operator.arc: null
    operator.endpoint: null
    operator.center: null
    operator.pixel_size: null
    operator.detector_pitch: null
    operator.source_to_axis: null
    operator.source_to_detector: null
    operator.support: null
    operator.backend: null
    operator.slices: null
    operator.rows: null
    operator.row_pitch: null
    operator.center_row: null
    operator.tilt: null
    scan.key: null
    scan.axes: null
    scan.angles: null
    scan.angle_unit: null
    scan.values: auto
    scan.flat: null
    scan.dark: null
    scan.slices: null
    scan.rows: null
    scan.bin: 1
    scan.every: 1
    scan.reverse: null
    scan.mirror: false
    scan.length_unit: null
    scan.volume: auto
    scan.memory_gb: auto
    scan.outliers: true
    scan.drift: true
    scan.drop: null
    scan.bad_views: true
    scan.zingers: auto
    scan.level: true
    scan.stripes: 0
    scan.rings: false
    scan.hardening: 0
    scan.join: auto
    scan.extend: auto
    data.root: null
    data.values: auto
    data.group_by: null
    data.val_fraction: null
    data.test_fraction: null
    data.seed: null
    data.train_limit: null
    data.val_limit: null
    data.test_limit: null
    data.phantom_kind: body
    data.phantom_blur: 0.0
    data.phantom_haze: 0.0
    data.train_phantoms: 256
    data.val_phantoms: 8
    data.test_phantoms: 8
    data.extra_phantoms: 0
    noise.snr_db: null
    noise.blur: 0.0
    noise.photons: null
    noise.crosstalk: 0.0
    noise.attenuation_scale: 8.0
    noise.jitter_deg: 0.05
    noise.jitter_probability: 1.0
    noise.hardening: 0.0
    noise.scatter: 0.0
    noise.wobble: 0.0
    noise.stripes: 0.0
    noise.thin_rays: 0.0
    logger.name: csv
    input: null
    sinogram: null
    output: null
    output_dir: null
    method: rpgd
    checkpoint: null
    device: auto
    precision: auto
    error_map: false
    batch_size: 4
    rl_iterations: auto
    rpgd.sharpness: 0
    rpgd.guard: true
    rpgd.gamma: auto
    rpgd.C: auto
    rpgd.step: filtered
    rpgd.max_iterations: auto
    rpgd.tol: 0.001
    rpgd.alpha: 1.0
    rpgd.relax: true
    rpgd.turns: auto
    rpgd.finish: auto
    tv.lam: auto
    tv.iterations: null
    tv.solver: pdhg
    fbp.window: ram-lak
    split: test
    seed: 0
  options:
    operator=auto: {}
    operator=blur:
      operator.problem: blur
      operator.psf: null
      operator.sigma: null
      operator.stride: null
      operator.edges: null
      operator.beam: (absent)
      operator.views: (absent)
      operator.detectors: (absent)
      operator.arc: (absent)
      operator.endpoint: (absent)
      operator.center: (absent)
      operator.pixel_size: (absent)
      operator.detector_pitch: (absent)
      operator.source_to_axis: (absent)
      operator.source_to_detector: (absent)
      operator.support: (absent)
      operator.backend: (absent)
      operator.slices: (absent)
      operator.rows: (absent)
      operator.row_pitch: (absent)
      operator.center_row: (absent)
      operator.tilt: (absent)
    operator=cone:
      operator.beam: cone
    operator=fan:
      operator.beam: fan
    operator=mri:
      operator.problem: mri
      operator.sets: null
      operator.complex: false
      operator.mask: null
      operator.acceleration: null
      operator.center_lines: null
      operator.seed: null
      operator.coils: null
      operator.fold: null
      operator.beam: (absent)
      operator.views: (absent)
      operator.detectors: (absent)
      operator.arc: (absent)
      operator.endpoint: (absent)
      operator.center: (absent)
      operator.pixel_size: (absent)
      operator.detector_pitch: (absent)
      operator.source_to_axis: (absent)
      operator.source_to_detector: (absent)
      operator.support: (absent)
      operator.backend: (absent)
      operator.slices: (absent)
      operator.rows: (absent)
      operator.row_pitch: (absent)
      operator.center_row: (absent)
      operator.tilt: (absent)
    operator=parallel:
      operator.beam: parallel
    scan=default: {}
    data=default: {}
    noise=default: {}
    logger=csv: {}
    logger=tensorboard:
      logger._target_: lightning.pytorch.loggers.TensorBoardLogger
      logger.name: tensorboard
      logger.version: ''
      logger.default_hp_metric: false
    logger=wandb:
      logger.name: wandb
      logger.project: projnet
      logger.entity: null
      logger.group: null
      logger.run_name: null
      logger.tags: []
      logger.mode: auto
    sweep=gamma_c:
      hydra.sweeper.params.rpgd.gamma: 0.5,1,1.5,2,3
      hydra.sweeper.params.rpgd.C: 0.5,0.8,0.99
      hydra.mode: MULTIRUN
      split: val
    launcher=joblib:
      hydra.launcher._target_: hydra_plugins.hydra_joblib_launcher.joblib_launcher.JoblibLauncher
      hydra.launcher.n_jobs: 2
      hydra.launcher.batch_size: '1'
    launcher=local:
      hydra.launcher.timeout_min: 10080
      hydra.launcher.gpus_per_node: 0
      hydra.launcher._target_: hydra_plugins.hydra_submitit_launcher.submitit_launcher.LocalLauncher
    launcher=slurm:
      hydra.launcher.timeout_min: 240
      hydra.launcher.cpus_per_task: 8
      hydra.launcher.gpus_per_node: 1
      hydra.launcher.tasks_per_node: 1
      hydra.launcher.mem_gb: 32
      hydra.launcher.nodes: 1
      hydra.launcher._target_: hydra_plugins.hydra_submitit_launcher.submitit_launcher.SlurmLauncher
      hydra.launcher.partition: null
      hydra.launcher.account: null
      hydra.launcher.signal_delay_s: 120
      hydra.launcher.max_num_timeout: 20
      hydra.launcher.array_parallelism: 16
projnet-evaluate:
  defaults:
    operator.beam: null
    operator.size: null
    operator.views: null
    operator.detectors: null
    operator.arc: null
    operator.endpoint: null
    operator.center: null
    operator.pixel_size: null
    operator.detector_pitch: null
    operator.source_to_axis: null
    operator.source_to_detector: null
    operator.support: null
    operator.backend: null
    operator.slices: null
    operator.rows: null
    operator.row_pitch: null
    operator.center_row: null
    operator.tilt: null
    data.root: null
    data.values: auto
    data.group_by: null
    data.val_fraction: null
    data.test_fraction: null
    data.seed: null
    data.train_limit: null
    data.val_limit: null
    data.test_limit: null
    data.phantom_kind: body
    data.phantom_blur: 0.0
    data.phantom_haze: 0.0
    data.train_phantoms: 256
    data.val_phantoms: 8
    data.test_phantoms: 8
    data.extra_phantoms: 0
    noise.snr_db: null
    noise.blur: 0.0
    noise.photons: null
    noise.crosstalk: 0.0
    noise.attenuation_scale: 8.0
    noise.jitter_deg: 0.05
    noise.jitter_probability: 1.0
    noise.hardening: 0.0
    noise.scatter: 0.0
    noise.wobble: 0.0
    noise.stripes: 0.0
    noise.thin_rays: 0.0
    logger.name: csv
    output_dir: null
    views:
    - 45
    - 144
    snr_db:
    - null
    - 70
    - 45
    - 40
    - 35
    photons: []
    conditions: null
    fineness: 1
    groups: []
    group_slices: null
    methods: null
    models: null
    checkpoint: null
    fbpconv_checkpoint: null
    rpgd.gamma: tuned
    rpgd.C: tuned
    rpgd.step: filtered
    rpgd.max_iterations: 20
    rpgd.tol: 0.001
    rpgd.turns: auto
    rpgd.finish: auto
    rpgd.guard: true
    rpgd.sharpness: 0
    tv.lam: tuned
    tv.iterations: null
    tv.solver: pdhg
    fbp.window: ram-lak
    tune.slices: 3
    tune.trials: 5
    tune.oracle_trials: 20
    convergence.slices: 3
    convergence.iterations: 40
    ablation.slices: 5
    picture.slice: null
    picture.window_hu:
    - -300
    - 300
    picture.zoom:
    - 0.5
    - 0.5
    - 0.25
    seed: 0
    device: auto
    precision: auto
    batch_size: 1
  options:
    operator=auto: {}
    operator=blur:
      operator.problem: blur
      operator.psf: null
      operator.sigma: null
      operator.stride: null
      operator.edges: null
      operator.beam: (absent)
      operator.views: (absent)
      operator.detectors: (absent)
      operator.arc: (absent)
      operator.endpoint: (absent)
      operator.center: (absent)
      operator.pixel_size: (absent)
      operator.detector_pitch: (absent)
      operator.source_to_axis: (absent)
      operator.source_to_detector: (absent)
      operator.support: (absent)
      operator.backend: (absent)
      operator.slices: (absent)
      operator.rows: (absent)
      operator.row_pitch: (absent)
      operator.center_row: (absent)
      operator.tilt: (absent)
    operator=cone:
      operator.beam: cone
    operator=fan:
      operator.beam: fan
    operator=mri:
      operator.problem: mri
      operator.sets: null
      operator.complex: false
      operator.mask: null
      operator.acceleration: null
      operator.center_lines: null
      operator.seed: null
      operator.coils: null
      operator.fold: null
      operator.beam: (absent)
      operator.views: (absent)
      operator.detectors: (absent)
      operator.arc: (absent)
      operator.endpoint: (absent)
      operator.center: (absent)
      operator.pixel_size: (absent)
      operator.detector_pitch: (absent)
      operator.source_to_axis: (absent)
      operator.source_to_detector: (absent)
      operator.support: (absent)
      operator.backend: (absent)
      operator.slices: (absent)
      operator.rows: (absent)
      operator.row_pitch: (absent)
      operator.center_row: (absent)
      operator.tilt: (absent)
    operator=parallel:
      operator.beam: parallel
    data=default: {}
    noise=default: {}
    logger=csv: {}
    logger=tensorboard:
      logger._target_: lightning.pytorch.loggers.TensorBoardLogger
      logger.name: tensorboard
      logger.version: ''
      logger.default_hp_metric: false
    logger=wandb:
      logger.name: wandb
      logger.project: projnet
      logger.entity: null
      logger.group: null
      logger.run_name: null
      logger.tags: []
      logger.mode: auto
    launcher=joblib:
      hydra.launcher._target_: hydra_plugins.hydra_joblib_launcher.joblib_launcher.JoblibLauncher
      hydra.launcher.n_jobs: 2
      hydra.launcher.batch_size: '1'
    launcher=local:
      hydra.launcher.timeout_min: 10080
      hydra.launcher.gpus_per_node: 0
      hydra.launcher._target_: hydra_plugins.hydra_submitit_launcher.submitit_launcher.LocalLauncher
    launcher=slurm:
      hydra.launcher.timeout_min: 240
      hydra.launcher.cpus_per_task: 8
      hydra.launcher.gpus_per_node: 1
      hydra.launcher.tasks_per_node: 1
      hydra.launcher.mem_gb: 32
      hydra.launcher.nodes: 1
      hydra.launcher._target_: hydra_plugins.hydra_submitit_launcher.submitit_launcher.SlurmLauncher
      hydra.launcher.partition: null
      hydra.launcher.account: null
      hydra.launcher.signal_delay_s: 120
      hydra.launcher.max_num_timeout: 20
      hydra.launcher.array_parallelism: 16
    preset=wide:
      operator.size: 256
      data.values: attenuation
      noise.jitter_deg: 0
      conditions:
      - views: 24
      - views: 72
        photons: 10000.0
      - views: 360
        photons: 100000.0
      - views: 360
        photons: 2000.0
      - views: 120
        arc: 120
        photons: 100000.0
      fineness: 2
      groups:
      - patients
      - limbs
      - materials
      group_slices: 12
      checkpoint: shipped
      rpgd.gamma: auto
      rpgd.C: auto
      rpgd.max_iterations: auto
      tune.slices: 6
      convergence.slices: 0
      picture.window_hu:
      - -1000
      - 600
