projnet-train:
  defaults:
    output_dir: null
    seed: 0
    resume: null
    init: null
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
    noise.attenuation_scale: 8.0
    noise.jitter_deg: 0.05
    noise.jitter_probability: 1.0
    variety.views: null
    variety.fan_share: 0.0
    variety.gaussian_share: 0.0
    variety.snr_db:
    - 33
    - 55
    variety.blurred_share: 0.0
    variety.poisson_share: 0.0
    variety.photons:
    - 10000.0
    - 1000000.0
    variety.zoom_share: 0.0
    variety.zoom:
    - 0.4
    - 1.4
    variety.turns: false
    variety.spot_share: 0.0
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
    trainer.accelerator: auto
    trainer.devices: 1
    trainer.num_nodes: 1
    trainer.precision: auto
    trainer.checkpoint_minutes: 3
    trainer.progress_bar: auto
    logger.name: csv
  options:
    operator=auto: {}
    operator=fan:
      operator.beam: fan
    operator=parallel:
      operator.beam: parallel
    data=default: {}
    noise=default: {}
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
    logger=wandb:
      logger.name: wandb
      logger.project: projnet
      logger.entity: null
      logger.group: null
      logger.run_name: null
      logger.tags: []
      logger.mode: auto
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
    scan.key: null
    scan.axes: null
    scan.angles: null
    scan.angle_unit: null
    scan.values: auto
    scan.flat: null
    scan.dark: null
    scan.slices: null
    scan.every: 1
    scan.stripes: 0
    scan.reverse: null
    scan.mirror: false
    scan.length_unit: null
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
    noise.attenuation_scale: 8.0
    noise.jitter_deg: 0.05
    noise.jitter_probability: 1.0
    logger.name: csv
    sinogram: null
    output: null
    output_dir: null
    method: rpgd
    checkpoint: null
    device: auto
    precision: auto
    batch_size: 4
    rpgd.gamma: auto
    rpgd.C: 0.8
    rpgd.step: filtered
    rpgd.max_iterations: 40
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
    operator=fan:
      operator.beam: fan
    operator=parallel:
      operator.beam: parallel
    scan=default: {}
    data=default: {}
    noise=default: {}
    logger=csv: {}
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
    noise.attenuation_scale: 8.0
    noise.jitter_deg: 0.05
    noise.jitter_probability: 1.0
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
    operator=fan:
      operator.beam: fan
    operator=parallel:
      operator.beam: parallel
    data=default: {}
    noise=default: {}
    logger=csv: {}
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
